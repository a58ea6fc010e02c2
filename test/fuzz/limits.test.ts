import { readFileSync } from 'node:fs'
import { PassThrough } from 'node:stream'
import { localAccounts } from '@integrated-auth/core/local-accounts'
import { der, Oid } from '@integrated-auth/protocols/der'
import {
  decodeEncTicketPart,
  decodeKrbCred,
  readAuthorizationData,
  type TypedBytes,
} from '@integrated-auth/protocols/kerberos'
import { parseKeytabFile } from '@integrated-auth/protocols/keytab'
import { NETLOGON } from '@integrated-auth/protocols/netlogon'
import { decodeAvPairs, encodeAvPairs } from '@integrated-auth/protocols/ntlm'
import { splitPac } from '@integrated-auth/protocols/pac'
import { Association } from '@integrated-auth/protocols/rpc'
import { sidToString } from '@integrated-auth/protocols/sid'
import { decodeNegTokenInit, encodeNegTokenInit } from '@integrated-auth/protocols/spnego'
import { expect, onTestFinished, test } from 'vitest'
import { readFields } from '../../packages/core/src/node-http/body.ts'
import { checkPasswordSyntax } from '../../packages/core/src/proof/password.ts'
import { decodeToken } from '../../packages/core/src/request/authorization-header.ts'
import { TokenSigner, UNBOUND } from '../../packages/core/src/session/token.ts'
import { exchange, startTlsRequest } from '../../packages/domain/src/ldap/exchange.ts'
import { answer, TYPE1 } from '../support/ntlm.ts'
import { response } from './targets/rpc.ts'
import { startCore } from './targets/sign-in.ts'
import { client, insides, keytab, NOW, TYPE2 } from './targets/valid.ts'

const KiB = 1024
const times = <T>(count: number, item: T): T[] => Array(count).fill(item)
const ticketWith = (ticket: object) => decodeEncTicketPart(insides({ pac: false, ticket }).ticket)

function nested(depth: number): TypedBytes[] {
  if (depth === 0) return []
  const inner = nested(depth - 1).map(({ type, value }) => der.fields(der.integer(type), der.octetString(value)))
  return [{ type: 1, value: der.sequence(...inner) }]
}

function sessionToken(length: number) {
  const signer = new TokenSigner([Buffer.alloc(32)], 'id')
  const head = { id: 'A'.repeat(20), authenticatedAt: NOW, expiresAt: NOW, issuedAt: NOW, addressTag: UNBOUND }
  const sign = (profile: string) => signer.sign({ ...head, mechanism: 'ntlm', profile })
  if (!signer.verify(sign('A'.repeat(length - sign('').length)))) throw new Error('no session')
}

/** A body that is too long never ends, so its refusal shows that nothing waited for the rest. */
function body(size: number) {
  const stream = Object.assign(new PassThrough(), { headers: {} })
  stream.write(Buffer.alloc(size, 'a'))
  if (size <= 16 * KiB) stream.end()
  return readFields(stream)
}

/** Of a response that is too long, only the first five bytes ever come. */
function ldapResponse(size: number) {
  const result = der.application(
    24,
    der.enumerated(0),
    der.octetString(Buffer.of()),
    der.octetString(Buffer.alloc(size - 16)),
  )
  const bytes = der.sequence(der.integer(1), result)
  expect(bytes.readUIntBE(2, 3)).toBe(size)
  const socket = Object.assign(new PassThrough(), { write: () => true })
  const read = exchange(socket, 1, startTlsRequest)
  socket.emit('data', size > 64 * KiB ? bytes.subarray(0, 5) : bytes)
  return read
}

/** No fragment is marked as the last. */
function rpcReply(size: number) {
  const association = new Association(NETLOGON)
  association.request(3, Buffer.of())
  const [first, ...rest] = [4 * KiB + (size % (4 * KiB)), ...times(Math.floor(size / (4 * KiB)) - 1, 4 * KiB)]
  association.receive(response(1, Buffer.alloc(first! - 24)))
  for (const length of rest) association.receive(response(0, Buffer.alloc(length - 24)))
}

/** Within its limits such a token gets a 401. */
async function unproven(token: Buffer) {
  const cleanUp: (() => unknown)[] = []
  onTestFinished(async () => void (await cleanUp[0]!()))
  const { send } = await startCore(cleanUp)
  const decision = await send(token)
  if (decision.type === 'respond' && decision.status !== 401) throw new Error(`status ${decision.status}`)
}

function pac(count: number) {
  const bytes = Buffer.alloc(8 + 16 * count)
  bytes.writeUInt32LE(count)
  return splitPac(bytes)
}

function krbCred(count: number) {
  const encrypted = der.fields(der.integer(0), undefined, der.octetString(Buffer.of()))
  const tickets = der.sequence(...times(count, der.sequence()))
  return decodeKrbCred(der.application(22, der.fields(der.integer(5), der.integer(22), tickets, encrypted)))
}

/** The row of docs/robustness.md, the limit, a read of an input of some size, and the refusal. */
const limits: [string, number, (size: number) => unknown, RegExp][] = [
  ['Token in a header', 64 * KiB, (size) => decodeToken('A'.repeat(size)), /65537 characters/],
  ['Session cookie or bearer token', 4000, sessionToken, /no session/],
  ['Body of a sign-in form', 16 * KiB, body, /is over/],
  ['Typed user name', 1024, (size) => checkPasswordSyntax('a'.repeat(size), 'b'), /too long/],
  ['Typed password', 1024, (size) => checkPasswordSyntax('a', 'b'.repeat(size)), /too long/],
  [
    'SPNEGO mechanism list',
    32,
    (n) => decodeNegTokenInit(encodeNegTokenInit({ mechTypes: times(n, Oid.ntlm) })),
    /more than/,
  ],
  ['NTLM Type 1 message', 1024, (size) => unproven(Buffer.concat([TYPE1], size)), /status 400/],
  [
    'NTLM user or domain name',
    1024,
    (size) => unproven(answer(TYPE2, { name: 'a'.repeat(size), password: 'b' }).type3),
    /status 400/,
  ],
  [
    'NTLM target info',
    64,
    (n) => decodeAvPairs(encodeAvPairs(Array.from({ length: n }, (_, at) => ({ id: 100 + at, value: Buffer.of() })))),
    /more than/,
  ],
  ['Kerberos name', 16, (n) => ticketWith({ client: { ...client, components: times(n, 'a') } }), /more than/],
  [
    'Kerberos name with its realm',
    2048,
    (n) => ticketWith({ client: { ...client, components: ['a'.repeat(n - client.realm.length)] } }),
    /more than/,
  ],
  [
    'Kerberos address or authorization list',
    64,
    (n) => ticketWith({ addresses: times(n, { type: 2, value: Buffer.of() }) }),
    /more than/,
  ],
  ['Kerberos authorization data', 4, (depth) => readAuthorizationData(nested(depth)), /nested/],
  ['Forwarded credential', 8, krbCred, /more than/],
  ['PAC', 64, pac, /claims 65/],
  ['SID', 15, (n) => sidToString(Buffer.concat([Buffer.of(1, n)], 8 + 4 * n)), /length/],
  [
    'Keytab',
    1024 * KiB,
    (size) => parseKeytabFile(Buffer.concat([keytab, Buffer.alloc(size - keytab.length)])),
    /larger than/,
  ],
  [
    'Name of a local account',
    1024,
    (size) => localAccounts({ accounts: [{ name: 'a'.repeat(size), password: 'b' }] }),
    /is over/,
  ],
  ['RPC reply', 1024 * KiB, rpcReply, /larger than/],
  ['LDAP bind or StartTLS response', 64 * KiB, ldapResponse, /too long/],
]

test.each(limits)('%s: %d is taken, and one more is refused', async (_, limit, read, refusal) => {
  await read(limit)
  await expect(async () => read(limit + 1)).rejects.toThrow(refusal)
})

test('the documentation states these limits and no others', () => {
  const page = readFileSync(new URL('../../docs/robustness.md', import.meta.url), 'utf8')
  const rows = page
    .split('\n## ')
    .find((section) => section.startsWith('Limits on input'))!
    .matchAll(/^\| (.+?) \| ([\d,]+) /gm)
  const stated = [...rows].map(([, name, limit]) => [name, Number(limit!.replaceAll(',', ''))])
  expect(stated).toEqual(limits.map(([name, limit]) => [name, limit]))
})
