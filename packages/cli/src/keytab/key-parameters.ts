import { DomainConnection } from '@integrated-auth/domain'
import type { KdcClient } from '@integrated-auth/kdc'
import { AuthError } from '@integrated-auth/protocols/errors'
import { formatName, Usage } from '@integrated-auth/protocols/kerberos'
import { Enctype, enctypeName, isSupportedEnctype, stringToKey } from '@integrated-auth/protocols/kerberos-crypto'
import { CommandError } from '../command.ts'

export interface KeyParameters {
  salt: Buffer
  iterations?: number
  kvno: number
  warnings: string[]
}

export interface KeyQuery {
  server: string
  account: string
  realm: string
  password: string
  services: readonly string[][]
  enctypes: readonly number[]
  timeout?: number
}

/** Learns the salt and key version from the KDC, and checks that the password decrypts a ticket for each service. */
export async function fetchKeyParameters(query: KeyQuery): Promise<KeyParameters> {
  const [first = [query.account], ...others] = query.services
  const parameters = await verifyServiceTicket(query, first)
  for (const service of others) await verifyServiceTicket(query, service)
  return parameters
}

async function verifyServiceTicket(query: KeyQuery, service: string[]): Promise<KeyParameters> {
  const { account, password, enctypes } = query
  const name = formatName(service)
  const { ticket, key: recipe } = await ticketFor(query, service)
  const { salt, iterations } = recipe
  const { enctype, kvno = 0, cipher } = ticket.encrypted
  const key = isSupportedEnctype(enctype) ? stringToKey(enctype, password, salt, iterations) : undefined
  if (key?.decrypt(Usage.ticket, cipher) === undefined) {
    throw new CommandError(
      `The password of ${account} is right, but does not open the ${enctypeName(enctype)} ticket for ${name}`,
      `The SPN belongs to another account. Find it with \`setspn -Q ${name}\`, or with \`integrated-auth doctor\`.`,
    )
  }
  const warnings: string[] = []
  if (!enctypes.includes(enctype)) {
    const remedy = enctype === Enctype.rc4 ? ` Set msDS-SupportedEncryptionTypes of ${account} to 24.` : ''
    warnings.push(`Tickets for ${name} use ${enctypeName(enctype)}, which this keytab lacks.${remedy}`)
  }
  // A read-only controller puts its own number in the upper half (MS-KILE 3.1.5.8).
  return { salt, iterations, kvno: kvno & 0xffff, warnings }
}

async function ticketFor(query: KeyQuery, service: string[]): ReturnType<KdcClient['initialTicket']> {
  const { account: username, password, realm, server, timeout } = query
  try {
    const allowRc4 = query.enctypes.includes(Enctype.rc4)
    const credentials = { username, password }
    const kdc = new DomainConnection({ credentials, realm, kdcServers: [server], allowRc4, timeout }).kdc()
    return await kdc.initialTicket(service.join('/'), { offerRc4: true })
  } catch (error) {
    if (!(error instanceof AuthError) || error.code !== 'ERR_KDC_UNKNOWN_SERVICE') throw error
    throw new CommandError(
      `${server} knows no single account with the SPN ${formatName(service)}`,
      'Register it first, with `setspn -S SPN ACCOUNT` on Windows or `samba-tool spn add SPN ACCOUNT`.',
    )
  }
}
