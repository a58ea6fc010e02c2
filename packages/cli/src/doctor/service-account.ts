import { kvnoFits } from '@integrated-auth/core/kerberos'
import type { KeytabKey } from '@integrated-auth/core/keytab'
import { DomainConnection } from '@integrated-auth/domain'
import { AuthError } from '@integrated-auth/protocols/errors'
import { Enctype, enctypeName } from '@integrated-auth/protocols/kerberos-crypto'
import { decryptTicket } from '../decrypt-ticket.ts'
import { type Check, failed, passed, skipped, warned } from './checklist.ts'
import type { SpnOwner } from './directory.ts'
import { addSpn, enableAes, fixAccount, newKeytab, removeSpn, type ServiceInfo, startController } from './fixes.ts'
import type { DoctorAccount, DoctorSettings } from './settings.ts'

/** The bits of msDS-SupportedEncryptionTypes (MS-KILE 2.2.7), the cipher that a KDC prefers first. */
const CIPHER_BITS = [
  [0x10, Enctype.aes256Sha1],
  [0x08, Enctype.aes128Sha1],
  [0x04, Enctype.rc4],
] as const

export function checkSpnOwners(owners: readonly SpnOwner[], service: ServiceInfo): Check {
  const name = 'SPN in directory'
  const [first, second] = owners
  if (first === undefined) return failed(name, `No account has the SPN ${service.spn}`, addSpn(service))
  if (second === undefined) {
    const through = first.spn === service.spn ? '' : `, through its ${first.spn}`
    const detail = `${service.spn} belongs to ${first.account}${through}`
    if (service.file === undefined || first.account.toLowerCase() === service.account?.toLowerCase()) {
      return passed(name, detail)
    }
    const fix = through ? addSpn(service) : removeSpn(first.spn, first.account)
    const advice = `Check the URL. If ${first.account} does not need the name, run join again with this --url and --take-over.`
    return failed(name, `${detail}, not to ${service.account}`, { ...fix, advice })
  }
  const accounts = owners.map(({ account }) => account)
  const own = service.account?.toLowerCase()
  // Without knowing which account is the right one, naming either could break the service.
  const other = accounts.some((account) => account.toLowerCase() === own)
    ? accounts.find((account) => account.toLowerCase() !== own)
    : undefined
  const problem = `${first.spn} is a duplicate, so no ticket is issued for it: ${accounts.join(' and ')} have it`
  return failed(name, problem, removeSpn(first.spn, other ?? 'OTHER_ACCOUNT'))
}

export interface TicketFacts {
  check: Check
  enctype?: number
  opened?: boolean
}

/** The surest test of a keytab: whether it opens a ticket that the KDC has just issued. */
export async function checkTicket(
  service: ServiceInfo & { realm: string; server: string },
  keys: readonly KeytabKey[],
  client: DoctorAccount,
  { timeout, allowRc4 }: DoctorSettings,
): Promise<TicketFacts> {
  const name = 'ticket'
  const credentials = { username: client.name, password: client.password }
  let enctype: number | undefined
  try {
    const { realm, server } = service
    const kdc = new DomainConnection({ credentials, realm, kdcServers: [server], allowRc4, timeout }).kdc()
    const { ticket } = await kdc.initialTicket(service.spn, { offerRc4: true })
    enctype = ticket.encrypted.enctype
    const detail = `${service.server} issues ${enctypeName(enctype)} tickets for ${service.spn}`
    if (enctype === Enctype.rc4 && !allowRc4) {
      return { enctype, check: failed(name, new AuthError('ERR_KRB_ENCTYPE_REFUSED', detail), enableAes(service)) }
    }
    decryptTicket(ticket, keys)
    return { enctype, opened: true, check: passed(name, `${detail}, and ${keySource(service)} opens them`) }
  } catch (error) {
    if (error instanceof AuthError && enctype !== undefined) {
      return { enctype, check: failed(name, error, newKeytab(error.remedy, service)) }
    }
    if (!(error instanceof AuthError) || ['ERR_DC_UNAVAILABLE', 'ERR_KDC_BAD_REPLY'].includes(error.code))
      return { check: failed(name, error, startController) }
    if (error.code === 'ERR_KDC_UNKNOWN_SERVICE') {
      return { check: failed(name, `${service.server} knows no single account with ${service.spn}`, addSpn(service)) }
    }
    if (error.code === 'ERR_KDC_NO_CIPHER') return { check: failed(name, error, enableAes(service)) }
    client.refused = true
    return { check: failed(name, error, fixAccount(error.code, client.name)) }
  }
}

export function checkKvno(
  owner: SpnOwner,
  keys: readonly KeytabKey[],
  service: ServiceInfo,
  ticket: TicketFacts,
): Check {
  const name = 'key version'
  const { account, kvno } = owner
  if (kvno === undefined) return skipped(name, `The directory does not show the key version of ${account}`)
  const inKeytab = [...new Set(keys.map((key) => key.kvno || 'any'))].join(', ')
  const detail = `${account} is at kvno ${kvno}, and the keytab has ${inKeytab}`
  if (keys.some((key) => kvnoFits(key, kvno))) return passed(name, detail)
  const problem = new AuthError('ERR_KRB_KVNO_MISMATCH', detail)
  return ticket.opened
    ? warned(name, problem, newKeytab('The key is right, which is enough for the built-in engine only.', service))
    : failed(name, problem, newKeytab("Make the keytab from the account's current password.", service))
}

export function checkCiphers(
  owner: SpnOwner,
  keys: readonly KeytabKey[],
  service: ServiceInfo,
  ticket: TicketFacts,
  allowRc4: boolean,
): Check {
  const name = 'ciphers'
  const { account, cipherBits, kvno } = owner
  // What an unset attribute means depends on the controller's version. A ticket tells; without one, assume the worst.
  const used = ticket.enctype ?? (cipherBits === 0 ? Enctype.rc4 : CIPHER_BITS.find(([bit]) => cipherBits & bit)?.[1])
  const setting = `msDS-SupportedEncryptionTypes of ${account} is ${cipherBits || 'not set'}`
  if (used === undefined || (used === Enctype.rc4 && !allowRc4)) {
    const detail = `${setting}, and tickets use ${used ? enctypeName(used) : 'neither AES nor RC4'}, which is refused`
    return failed(name, new AuthError('ERR_KRB_ENCTYPE_REFUSED', detail), enableAes(service))
  }
  const current = keys.filter((key) => kvnoFits(key, kvno))
  const inKeytab = [...new Set((current.length > 0 ? current : keys).map((key) => key.enctype))]
  const detail = `${setting}, and tickets use ${enctypeName(used)}`
  if (inKeytab.includes(used)) return passed(name, `${detail}, which ${keySource(service)} has`)
  const problem = `${detail}, but ${keySource(service)} has only ${inKeytab.map(enctypeName).join(', ')}`
  return failed(
    name,
    new AuthError('ERR_KRB_ENCTYPE_MISSING', problem),
    newKeytab('Make a keytab with that cipher.', service),
  )
}

function keySource({ file }: ServiceInfo): string {
  return file === undefined ? 'the keytab' : 'the credentials file'
}
