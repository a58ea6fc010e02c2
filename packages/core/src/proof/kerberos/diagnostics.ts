import { AuthError } from '@integrated-auth/protocols/errors'
import { formatName, formatPrincipal, type Ticket } from '@integrated-auth/protocols/kerberos'
import { Enctype, enctypeName } from '@integrated-auth/protocols/kerberos-crypto'
import type { KeytabKey } from '../../keytab/index.ts'
import type { ServiceKeys } from './service-keys.ts'

/** Anybody can put a long name in a ticket's unprotected part. */
function clip(text: string): string {
  return text.length > 300 ? `${text.slice(0, 300)}…` : text
}

function distinct<T>(values: readonly T[]): T[] {
  return [...new Set(values)]
}

function describe({ service, encrypted }: Ticket): { principal: string; kvno?: number; enctype: string } {
  return { principal: clip(formatPrincipal(service)), kvno: encrypted.kvno, enctype: enctypeName(encrypted.enctype) }
}

/** A writer that did not know the version leaves zero, and an old one keeps only its low 8 bits. */
export function kvnoFits(key: KeytabKey, kvno: number | undefined): boolean {
  return !kvno || key.kvno === 0 || key.kvno === kvno || key.kvno === kvno % 256
}

export function unknownService(sent: Ticket, keys: ServiceKeys): AuthError {
  const ticket = describe(sent)
  const name = clip(formatName(sent.service.components))
  const excluded = keys.all.some((key) => key.principal.toLowerCase() === ticket.principal.toLowerCase())
  const account = keys.accountFor(sent.service)
  const otherwise = `${name} to the keytab, or have users open a host name that the keytab has. Clients may follow a DNS alias (CNAME) and ask for its target.`
  return new AuthError(
    'ERR_KRB_UNKNOWN_SPN',
    `The ticket is for ${ticket.principal}, but this server accepts ${keys.names.join(', ') || 'no principal of its keytab'}`,
    {
      details: { ticket, keytab: { principals: distinct(keys.all.map((key) => key.principal)), accepted: keys.names } },
      remedy: excluded
        ? `The keytab has keys for ${name}. Add it to kerberos.servicePrincipals if its tickets should be accepted.`
        : account
          ? `If ${name} is a name of ${account}, whose keys the keytab has, list it in kerberos.servicePrincipals beside the names in use. If not, add ${otherwise}`
          : `Add ${otherwise}`,
    },
  )
}

export function refusedEnctype(what: string, enctype: number): AuthError {
  const name = enctypeName(enctype)
  const why = enctype === Enctype.rc4 ? 'is refused unless kerberos.allowRc4 is set' : 'is never accepted'
  return new AuthError('ERR_KRB_ENCTYPE_REFUSED', `The ${what} uses ${name}, which ${why}`, {
    details: { enctype: name },
  })
}

/** Why none of the service's keys opened the ticket. */
export function noKeyFits(sent: Ticket, keys: readonly KeytabKey[]): AuthError {
  const ticket = describe(sent)
  const { enctype, kvno = 0 } = sent.encrypted
  const keytab = {
    kvnos: distinct(keys.map((key) => key.kvno)),
    enctypes: distinct(keys.map((key) => enctypeName(key.enctype))),
  }
  const details = { ticket, keytab }
  const sameVersion = keys.filter((key) => kvnoFits(key, kvno))
  if (sameVersion.length === 0) {
    return new AuthError(
      'ERR_KRB_KVNO_MISMATCH',
      `The ticket for ${ticket.principal} has key version ${kvno}, but the keytab has ${keytab.kvnos.join(', ')}`,
      {
        details,
        remedy:
          kvno > Math.max(...keytab.kvnos)
            ? `The password of the service account changed after the keytab was made. Export a keytab with key version ${kvno}.`
            : `The ticket is older than the keytab. The user needs a new one (\`klist purge\`); keep key version ${kvno} in the keytab until such tickets end.`,
      },
    )
  }
  if (!sameVersion.some((key) => key.enctype === enctype)) {
    const held = distinct(sameVersion.map((key) => enctypeName(key.enctype))).join(', ')
    return new AuthError(
      'ERR_KRB_ENCTYPE_MISSING',
      `The ticket for ${ticket.principal} uses ${ticket.enctype}, but for key version ${kvno} the keytab has only ${held}`,
      {
        details,
        remedy: `Export the keytab with ${ticket.enctype} too, or take that cipher out of msDS-SupportedEncryptionTypes of the service account.`,
      },
    )
  }
  return new AuthError(
    'ERR_KRB_DECRYPT_FAILED',
    `The keytab has a key for ${ticket.principal} with the ticket's version (${kvno}) and cipher (${ticket.enctype}), but it does not decrypt the ticket`,
    { details },
  )
}

export function isoTime(time: number): string {
  return new Date(time).toISOString()
}
