import { lookup, Resolver } from 'node:dns/promises'
import { isIP } from 'node:net'
import { type KeytabKey, loadKeytab, usableKeys } from '@integrated-auth/core/keytab'
import { DNS_SILENCE_REMEDY, isSilenceCode } from '@integrated-auth/protocols/dns'
import { NameType, type Principal } from '@integrated-auth/protocols/kerberos'
import { Enctype } from '@integrated-auth/protocols/kerberos-crypto'
import { acceptedKeys } from '../decrypt-ticket.ts'
import { type Check, failed, passed, skipped } from './checklist.ts'
import { addHostRecord, askNameServer, enableAes, newKeytab, type ServiceInfo } from './fixes.ts'
import type { DoctorSettings } from './settings.ts'

export interface WebHost {
  check: Check
  /** The host in the SPN that a browser asks for. Undefined when it asks for none. */
  host?: string
  /** The short name and the DNS alias that lead from the URL to `host`. */
  aliases: string[]
}

const MAX_ALIASES = 8

export function checkKeytab({ keytab, allowRc4, url, realm }: DoctorSettings): { check: Check; keys?: KeytabKey[] } {
  if (keytab === undefined) return { check: skipped('keytab', 'Give --keytab to check Kerberos') }
  const service = { spn: `HTTP/${url?.hostname}`, realm }
  try {
    const keys = usableKeys(loadKeytab(keytab).entries)
    if (!allowRc4 && keys.every((key) => key.enctype === Enctype.rc4)) {
      return { keys, check: failed('keytab', 'The keytab holds only RC4 keys', enableAes(service)) }
    }
    return { keys, check: passed('keytab', `Keys for ${[...new Set(keys.map((key) => key.principal))].join(', ')}`) }
  } catch (error) {
    const advice = 'Check the path and the permissions, or make a new keytab.'
    return { check: failed('keytab', error, newKeytab(advice, service)) }
  }
}

/** A browser follows CNAME records, and asks for a ticket for the final name, without the port. */
export async function resolveWebHost(hostname: string, realm: string, timeout: number): Promise<WebHost> {
  const name = 'host name'
  const zone = realm.toLowerCase()
  const typed = hostname.replace(/^\[|\]$|\.$/g, '')
  if (isIP(typed)) {
    const problem = `The URL holds the IP address ${typed}, for which browsers ask for no Kerberos ticket`
    const fix = addHostRecord('Give the server a name, and open it by that name.', zone, undefined, typed)
    return { aliases: [], check: failed(name, problem, fix) }
  }
  const resolver = new Resolver({ timeout: Math.ceil(timeout / 4), tries: 2 })
  // A domain member completes a short name with the domain's own.
  const completed = typed.includes('.') ? typed : `${typed}.${zone}`
  const asking = resolver.resolve4(completed)
  const known = await resolves(asking)
  let host = known ? completed : typed
  if (!known && !(await resolves(lookup(typed)))) {
    if (await asking.catch(({ code }) => isSilenceCode(code))) {
      const fix = askNameServer(DNS_SILENCE_REMEDY, completed, resolver.getServers())
      const problem = `The name servers (${resolver.getServers().join(', ')}) do not answer for ${completed}`
      return { host, aliases: [], check: failed(name, problem, fix) }
    }
    const [label, ...rest] = completed.split('.')
    const fix = addHostRecord('Check the URL, or add the name to DNS.', rest.join('.'), label)
    return { host, aliases: [], check: failed(name, `${typed} has no address in DNS`, fix) }
  }
  for (let step = 0; step < MAX_ALIASES; step++) {
    const [target] = await resolver.resolveCname(host).catch(() => [])
    if (target === undefined) break
    host = target.toLowerCase()
  }
  const why =
    host === typed
      ? ''
      : host === completed
        ? `${typed} is short for ${host}. `
        : `${typed} is an alias (CNAME) of ${host}. `
  const aliases = [...new Set(known ? [typed, completed] : [typed])].filter((other) => other !== host)
  return { host, aliases, check: passed(name, `${why}Browsers ask for HTTP/${host}`) }
}

/** `owner` is the account that has the SPN, if that is known. */
export function checkServiceKeys(
  keys: readonly KeytabKey[],
  service: ServiceInfo & { realm: string },
  { url, services }: DoctorSettings,
  owner?: string,
): { check: Check; keys?: readonly KeytabKey[] } {
  const name = 'SPN in keytab'
  const accepted = acceptedKeys(keys, services)
  const principal = (spn: string): Principal => ({
    nameType: NameType.serviceInstance,
    components: spn.split('/'),
    realm: service.realm,
  })
  const found = accepted.find(principal(service.spn))
  if (found) return { keys: found, check: passed(name, `The keytab serves ${service.spn}@${service.realm}`) }
  const inKeytab = accepted.names.join(', ') || 'no HTTP principal'
  const isAlias = accepted.find(principal(`HTTP/${url?.hostname}`)) !== undefined
  const problem = `Browsers ask for ${service.spn}@${service.realm}${isAlias ? `, not for the alias ${url?.hostname}` : ''}, but the keytab ${services ? 'serves' : 'has'} ${inKeytab}`
  const account = accepted.accountFor(principal(service.spn))
  const hasKeys = keys.some((key) => key.components.join('/').toLowerCase() === service.spn.toLowerCase())
  const mayList = hasKeys || (account !== undefined && (owner ?? account).toLowerCase() === account.toLowerCase())
  const listing = `The keytab has keys for it${hasKeys ? '' : `, as a name of ${account}`}: list it beside the others in kerberos.servicePrincipals, and as --service-principal here. Or make`
  const advice = `${mayList ? listing : 'Make'} a keytab with that SPN${isAlias ? ', or replace the alias with an A record' : ''}.`
  return { check: { ...failed(name, problem, newKeytab(advice, service)), code: 'ERR_KRB_UNKNOWN_SPN' } }
}

function resolves(query: Promise<unknown>): Promise<boolean> {
  return query.then(
    () => true,
    () => false,
  )
}
