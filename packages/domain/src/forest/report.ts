import type { AppRules, Logger } from '@integrated-auth/core/contracts'
import { parseRealm } from '@integrated-auth/protocols/addresses'
import { errorFields } from '../failover/index.ts'
import type { Forest } from './forest.ts'
import type { ForestDirectory } from './forest-directory.ts'

/** What is lost for the users of a domain whose directory cannot be read. */
export const UNREAD_DOMAIN_LIMITS: string =
  'Its users have no mail or attributes, and a disabled account or a change in their own groups is noticed only when ' +
  'their ticket and session end. Our own domain-local groups are followed'

/** Says at start-up what cannot be followed in each of the app's realms. It waits for no other domain, and never rejects. */
export async function reportTrusts(
  forest: Forest,
  directory: ForestDirectory,
  { realms = [], refusesWhenDown }: AppRules,
  log: Logger,
): Promise<void> {
  const list = await forest.domains().catch(() => undefined)
  if (list === undefined) return
  for (const realm of new Set(realms.map((name) => parseRealm(name) ?? name))) {
    const domain = list.named(realm)
    if (domain?.kind === 'own') continue
    if (domain === undefined) {
      log.warn({ realm }, `${list.own.realm} lists no trusted domain ${realm}, so its users are not checked again`)
    } else if (!domain.twoWay) {
      const refuse = refusesWhenDown
        ? `. whenDirectoryDown: 'refuse' keeps them out only while ${list.own.realm} itself is down`
        : ''
      log.warn({ realm }, `The trust with ${realm} is one-way. ${UNREAD_DOMAIN_LIMITS}${refuse}`)
    } else {
      const effect = refusesWhenDown
        ? "Until it answers, whenDirectoryDown: 'refuse' gives its users 503"
        : UNREAD_DOMAIN_LIMITS
      const probing = directory.trusted(domain).then(async (trusted) => {
        if (await trusted.probe()) return
        const remedy = `Ask the administrators of ${realm} to let the app's account read users and their groups.`
        log.warn({ realm, remedy }, `${realm} hides users or their groups, so those cannot be checked again in full`)
      })
      probing.catch((error) => {
        if (!forest.closed) log.warn({ realm, ...errorFields(error) }, `${realm} does not answer. ${effect}`)
      })
    }
  }
}
