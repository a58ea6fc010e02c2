import type { KeytabKey } from '@integrated-auth/core/keytab'
import { type Check, passed, warned } from './checklist.ts'
import type { DirectoryFacts } from './directory.ts'
import { addSpn, removeSpn, type ServiceInfo } from './fixes.ts'
import { checkServiceKeys } from './service-name.ts'
import type { DoctorSettings } from './settings.ts'

/** A short name or an alias, which curl, git and other clients put in the SPN as it was typed. */
export function checkAlias(
  host: string,
  main: ServiceInfo & { realm: string },
  known: { keys: readonly KeytabKey[]; directory: DirectoryFacts },
  settings: DoctorSettings,
): Check {
  const name = 'other name'
  const service = { ...main, spn: `HTTP/${host}` }
  const asked = `Some clients, such as curl, ask for ${service.spn}`
  const owners = known.directory.owners?.get(host)
  const { check, keys } = checkServiceKeys(known.keys, service, settings)
  const inKeytab = keys ? '' : ` ${check.fix?.advice}`
  if (owners?.length === 0) {
    const fix = addSpn(service)
    return warned(name, `${asked}, which no account has`, { ...fix, advice: fix.advice + inKeytab })
  }
  const other = owners?.find(({ account }) => account.toLowerCase() !== main.account?.toLowerCase())
  if (other) {
    const advice = `Have users open ${main.spn.slice(5)}, or move the SPN to ${main.account} if ${other.account} does not need it.`
    const fix = other.spn === service.spn ? removeSpn(other.spn, other.account) : addSpn(service)
    return warned(name, `${asked}, which belongs to ${other.account}`, { ...fix, advice: advice + inKeytab })
  }
  if (keys === undefined) return { ...check, name, status: 'warn', detail: `${asked}, which the keytab does not serve` }
  return passed(name, `${asked}, which ${owners ? `${main.account} has` : 'the keytab serves'} too`)
}
