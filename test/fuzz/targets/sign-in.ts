// Whole requests through the core, which also reach the code that uses what the parsers give.
import assert from 'node:assert/strict'
import { AuthCore, type AuthRequest } from '@integrated-auth/core'
import type { Identity, Store } from '@integrated-auth/core/contracts'
import { localAccounts } from '@integrated-auth/core/local-accounts'
import { AuthError, type AuthErrorCode } from '@integrated-auth/protocols/errors'
import { header } from '../../support/http.ts'
import { answer, TYPE1 } from '../../support/ntlm.ts'
import { samplesOf, type Target } from '../engine.ts'
import { mutateBinary } from '../mutate-bytes.ts'
import { mutateDer } from '../mutate-der.ts'
import { silent } from './stored.ts'
import { credentialPart, fullTicket, insides, keytab, krbCred, NOW, token } from './valid.ts'

const FEWER = 25
const accounts = ['alice', 'alicf', 'blice'].map((name) => ({ name, password: `Password of ${name}` }))

/** It knows no replays and no failed guesses, and keeps a challenge for ever, so each input is judged by itself. */
function lenientStore(): Store {
  const challenges = new Map<string, string>()
  return {
    async add(kind, key, value) {
      if (kind === 'handshake' && challenges.size === 0) challenges.set(key, value)
      return true
    },
    take: async (_, key) => challenges.get(key),
    get: async () => undefined,
    set: async () => {},
    increment: async () => 1,
    revoke: async () => {},
    revocations: async () => ({ entries: [], cursor: undefined, more: false }),
  }
}

export async function startCore(cleanUp: (() => unknown)[]) {
  let code: AuthErrorCode | undefined
  let logged: unknown
  const core = new AuthCore({
    kerberos: { keytab, delegation: true },
    ntlm: { verifier: localAccounts({ realm: 'CORP.TEST', accounts }) },
    session: { secret: 'x'.repeat(32) },
    store: lenientStore(),
    clock: () => NOW,
    logger: silent,
    onEvent: (event) => {
      code = event.code as AuthErrorCode
    },
  })
  cleanUp.push(() => core.close())
  await core.ready
  const policy = core.policy(undefined, 'The route')
  const log = {
    ...silent,
    error(fields: object) {
      logged = fields
    },
  }
  const request = { id: '1', method: 'GET', url: '/', host: 'localhost', address: '127.0.0.1', mountPath: '', log }

  async function send(bytes: Buffer) {
    code = undefined
    const headers = { authorization: header('Negotiate', bytes) }
    const view = { ...request, headers, secure: false, connection: {}, certificate() {} }
    return core.protect(view as AuthRequest, policy)
  }

  /** Throws the code of a refusal. */
  async function signIn(bytes: Buffer): Promise<Identity> {
    const decision = await send(bytes)
    if (decision.type === 'allow') return decision.identity!
    if (decision.status >= 500) throw new Error(`the status is ${decision.status}, for ${code}`, { cause: logged })
    throw new AuthError(code ?? 'ERR_HANDSHAKE_UNKNOWN', code ?? 'Another leg is wanted')
  }

  /** Edits in transit may be refused or ignored. They may not change who signs in, or as what. */
  async function inTransit(bytes: Buffer) {
    const genuine = await signIn(bytes)
    return { bytes, read: async (input: Buffer) => assert.deepEqual(await signIn(input), genuine) }
  }
  return { send, signIn, inTransit }
}

const late = /^ERR_(?!TOKEN_)/

export const signInTargets: Target[] = [
  {
    name: 'sign-in-kerberos',
    mutate: mutateDer,
    fewer: FEWER,
    late,
    async samples(cleanUp) {
      const { inTransit } = await startCore(cleanUp)
      return [await inTransit(token()), await inTransit(token({ wrapping: 'bare' }))]
    },
  },
  {
    name: 'sign-in-decrypted',
    mutate: mutateDer,
    fewer: FEWER,
    late,
    async samples(cleanUp) {
      const { signIn } = await startCore(cleanUp)
      const as = (part: string) => (input: Buffer) =>
        signIn(token({ pac: false, plaintext: (which, encoded) => (which === part ? input : encoded) }))
      return [
        ...samplesOf(as('ticket'), insides(fullTicket).ticket, insides({ pac: false }).ticket),
        ...samplesOf(as('authenticator'), insides().authenticator),
        ...samplesOf((input) => signIn(token({ pac: false, delegation: () => krbCred(input) })), credentialPart),
      ]
    },
  },
  {
    name: 'sign-in-pac',
    mutate: mutateBinary,
    fewer: FEWER,
    async samples(cleanUp) {
      const { signIn } = await startCore(cleanUp)
      return insides().buffers.map(({ type, data: bytes }) => ({
        bytes,
        read: (data) => signIn(token({ pac: (all) => all.map((one) => (one.type === type ? { type, data } : one)) })),
      }))
    },
  },
  {
    name: 'sign-in-ntlm',
    mutate: mutateBinary,
    fewer: FEWER,
    late,
    async samples(cleanUp) {
      const { send, inTransit } = await startCore(cleanUp)
      const { headers } = await send(TYPE1)
      const type2 = Buffer.from(String(headers!['www-authenticate']).split(' ')[1]!, 'base64')
      const login = { ...accounts[0]!, name: 'CORP\\alice' }
      return [
        await inTransit(answer(type2, login).type3),
        await inTransit(answer(type2, { ...login, mic: false }).type3),
      ]
    },
  },
]
