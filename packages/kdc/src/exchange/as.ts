import { AuthError } from '@integrated-auth/protocols/errors'
import {
  decodeEncKdcRepPart,
  decodeErrorData,
  decodeKeyHints,
  decodeRequestChecksum,
  encodeKdcRequest,
  encodeKdcRequestBody,
  encryptedTimestamp,
  formatPrincipal,
  KdcOption,
  type KdcReply,
  type KdcRequestBody,
  type KeyHint,
  PaType,
  type Principal,
  TicketFlag,
  type TypedBytes,
  Usage,
} from '@integrated-auth/protocols/kerberos'
import type { KerberosKey } from '@integrated-auth/protocols/kerberos-crypto'
import type { LogonSecret } from '../credentials/secrets.ts'
import { type KerberosAccount, ticketGrantingService } from '../names.ts'
import { askKdc, type KdcCall, requestBody } from './call.ts'
import { checkReply, type IssuedTicket } from './check-reply.ts'
import { badReply, decodeFrom, KdcCode, kdcError } from './errors.ts'
import { chooseHint, type KeyDerivation } from './key-hint.ts'

export interface InitialRequest {
  account: KerberosAccount
  /** In the account's realm. Default: the ticket-granting service. */
  service?: Principal | undefined
  /** The ciphers to offer for the ticket. Default: those of the call. */
  enctypes?: readonly number[] | undefined
}

export interface Logon {
  ticket: IssuedTicket
  derivation: KeyDerivation
  /** Of the account's key, if the KDC told it. */
  kvno: number | undefined
}

type AsAnswer = KdcReply & {
  server: string
  client: Principal
  body: KdcRequestBody
  message: Buffer
  preauthenticated: boolean
}

interface Preauthentication {
  padata: TypedBytes
  /** The KDC that asked for it. */
  server: string
}

const MAX_REFERRALS = 6

/** The AS exchange (RFC 4120 3.1). It sends preauthentication at most once, to one server. */
export async function logOn(call: KdcCall, wanted: InitialRequest, secret: LogonSecret): Promise<Logon> {
  const usable = call.enctypes.filter((enctype) => secret.hasKey(enctype))
  if (usable.length === 0) throw new AuthError('ERR_KDC_NO_CIPHER', 'The keytab has no AES key for the account')
  // A KDC takes the first of these that the account has a key for.
  const request = { ...wanted, enctypes: [...new Set([...usable, ...(wanted.enctypes ?? call.enctypes)])] }
  let answer = await findAccount(call, request)
  const { client } = answer
  const what = `a ticket to ${formatPrincipal(client)}`
  let derived: { derivation: KeyDerivation; key: KerberosKey } | undefined
  const derive = async (hints: KeyHint[]): Promise<NonNullable<typeof derived>> => {
    const derivation = chooseHint(answer.server, client, hints, usable)
    return { derivation, key: await secret.key(derivation) }
  }

  if (answer.error?.code === KdcCode.preauthenticationRequired) {
    const { server, error } = answer
    derived = await derive(decodeFrom(server, () => decodeKeyHints(decodeErrorData(error.data))))
    // Use the KDC's time, so that a wrong clock here does not cost a second attempt.
    const padata = encryptedTimestamp(derived.key, error.serverTime, answer.body.nonce % 1_000_000)
    answer = await ask(call, request, client, { padata, server })
  }
  const { server, error, reply, body, message } = answer
  if (error?.code === KdcCode.badIntegrity) throw kdcError(server, what, { code: KdcCode.wrongPassword })
  if (error) throw kdcError(server, what, error, answer.preauthenticated)

  const { enctype, kvno, cipher } = reply.encrypted
  if (derived?.key.enctype !== enctype) {
    const hints = decodeFrom(server, () => decodeKeyHints(reply.padata))
    derived = await derive([hints.find((hint) => hint.enctype === enctype) ?? { enctype }])
  }
  const { key, derivation } = derived
  const plaintext = key.decrypt(Usage.asReply, cipher)
  if (plaintext === undefined) {
    if (answer.preauthenticated) throw badReply(server, 'it took the password, but is not encrypted with it')
    // An account that needs no preauthentication gets a reply whatever the password.
    throw kdcError(server, what, { code: KdcCode.wrongPassword })
  }
  const part = decodeFrom(server, () => decodeEncKdcRepPart(plaintext))
  const expected = request.account.isAlias ? { ...reply.client, realm: client.realm } : client
  const ticket = checkReply(reply, part, { server, body, client: expected, now: undefined, clock: call.time.clock() })
  if (part.flags & TicketFlag.encryptedPreauthReply) {
    const checksum = decodeFrom(server, () => decodeRequestChecksum(part.padata))
    if (!key.verifyChecksum(Usage.asRequest, message, checksum)) throw badReply(server, 'the request was changed')
  }
  call.time.offset = ticket.clockOffset
  return { ticket, derivation, kvno }
}

/** Follows referrals, without preauthentication, until a realm has the account (RFC 6806 7). */
export async function findAccount(call: KdcCall, request: InitialRequest): Promise<AsAnswer> {
  let client = request.account.principal
  for (let referrals = 0; ; referrals++) {
    const answer = await ask(call, request, client)
    const realm = answer.error?.code === KdcCode.wrongRealm ? answer.error.clientRealm?.toUpperCase() : undefined
    if (!realm || realm === client.realm || !request.account.isAlias || referrals === MAX_REFERRALS) return answer
    client = { ...client, realm }
  }
}

async function ask(
  call: KdcCall,
  request: InitialRequest,
  client: Principal,
  preauth?: Preauthentication,
): Promise<AsAnswer> {
  const { realm } = client
  const service = { ...(request.service ?? ticketGrantingService(realm)), realm }
  const options = (request.service ? 0 : KdcOption.forwardable) | (request.account.isAlias ? KdcOption.canonicalize : 0)
  const body = { ...requestBody(call, service, options), client, enctypes: request.enctypes ?? call.enctypes }
  const padata = [...(preauth ? [preauth.padata] : []), { type: PaType.requestChecksum, value: Buffer.alloc(0) }]
  const message = encodeKdcRequest('AS', padata, encodeKdcRequestBody(body))
  const preauthenticated = preauth !== undefined
  const reply = await askKdc(call, 'AS', { realm, message, once: preauthenticated, prefer: preauth?.server })
  return { ...reply, client, body, message, preauthenticated }
}
