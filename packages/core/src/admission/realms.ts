import { AuthError, configError } from '@integrated-auth/protocols/errors'
import { textList } from '@integrated-auth/protocols/options'
import type { Account, Logger, Proof, TicketFacts } from '../contracts/index.ts'

/** Which realms' users may sign in. */
export class Realms {
  readonly #everyMechanism: string[] | undefined
  readonly #kerberos: string[] | undefined
  readonly #log: Logger
  #warned = false

  constructor(realms: unknown, kerberosRealms: unknown, log: Logger) {
    this.#everyMechanism = readRealms('realms', realms)
    this.#kerberos = readRealms('kerberos.realms', kerberosRealms)
    this.#log = log
    if (this.#kerberos?.every((realm) => this.#everyMechanism?.includes(realm) === false)) {
      throw configError(
        'kerberos.realms and realms have no realm in common, so no ticket could sign in. Keep realms alone',
      )
    }
  }

  check({ account, ticket, viaTrust }: Proof): void {
    if (ticket !== undefined) {
      this.#checkTicket(account, ticket)
      return
    }
    const listed = this.#everyMechanism ?? (viaTrust ? this.#kerberos : undefined)
    if (listed === undefined) {
      if (viaTrust) this.#warn(account)
    } else if (!listed.includes(account.realm.toUpperCase())) {
      const message = `${account.name}@${account.realm} is from another realm than ${listed.join(', ')}`
      throw new AuthError('ERR_REALM_REFUSED', message, {
        details: { realm: account.realm, realms: listed },
        remedy: remedy(account.realm, this.#everyMechanism ? 'realms' : 'kerberos.realms'),
      })
    }
  }

  #checkTicket({ name, realm }: Account, { issuer, uncheckedPath }: TicketFacts): void {
    // By default, of two realms in one keytab neither may vouch for the other's users.
    const [option, listed] =
      this.#everyMechanism && (this.#kerberos === undefined || !this.#everyMechanism.includes(realm))
        ? ['realms', this.#everyMechanism]
        : ['kerberos.realms', this.#kerberos ?? spellings(issuer)]
    // RFC 4120 2.7: a path that the KDC did not check is ours to check, and Windows checks none (MS-KILE 3.1.5.4).
    const unlisted = listed.includes(realm)
      ? uncheckedPath.find((step) => !listed.includes(step) && !hierarchy(realm, issuer.toUpperCase()).includes(step))
      : realm
    if (unlisted === undefined) return
    const client = `${name}@${realm}`
    const relation = unlisted === realm ? 'is from' : 'came through'
    throw new AuthError(
      'ERR_KRB_FOREIGN_REALM',
      `The ticket of ${client} ${relation} the realm ${JSON.stringify(unlisted)}, but this server accepts ${listed.join(', ')}`,
      {
        details: { ticket: { client, realm: unlisted }, realms: listed },
        remedy: remedy(unlisted, this.#kerberos ? option : 'realms'),
      },
    )
  }

  #warn({ realm }: Account): void {
    if (this.#warned) return
    this.#warned = true
    this.#log.warn(
      { realm },
      `A user of the trusted domain ${realm} is signing in, as the users of every trusted domain can by NTLM or password. ` +
        'Set realms to say who may',
    )
  }
}

function remedy(realm: string, option: string): string {
  return `If its users may sign in, list ${JSON.stringify(realm)} in ${option}, beside your own realm.`
}

function readRealms(option: string, value: unknown): string[] | undefined {
  if (value === undefined) return undefined
  const list = textList(option, value)
  if (list.length === 0) throw configError(`${option} is empty, so nobody could sign in. Leave it out for the default`)
  const wrong = list.find((realm) => /[\s,;@*\\]/.test(realm))
  if (wrong === undefined) return [...new Set(list.flatMap((realm) => spellings(realm.replace(/\.$/, ''))))]
  throw configError(
    `${option} has ${JSON.stringify(wrong)}. Give each realm in full as an item of its own, such as CORP.EXAMPLE.COM`,
  )
}

/** Only a Windows domain ignores the letter case of its realm, and its accounts come in upper case. */
function spellings(realm: string): string[] {
  const upper = realm.toUpperCase()
  return upper === realm ? [realm] : [realm, upper]
}

/** The default path of RFC 4120 1.2: up from each realm to the nearest parent that they share. */
function hierarchy(client: string, service: string): string[] {
  const [up, down] = [withParents(client), withParents(service)]
  const beyond = up.filter((realm) => down.includes(realm)).slice(1)
  return [...up, ...down].filter((realm) => !beyond.includes(realm))
}

function withParents(realm: string): string[] {
  return realm.split('.').map((_, at, labels) => labels.slice(at).join('.'))
}
