import type { Domain, DomainParts, Environment, Identity, People } from '@integrated-auth/core/contracts'
import { createPeople } from '@integrated-auth/core/people'
import { parseRealm } from '@integrated-auth/protocols/addresses'
import { configError } from '@integrated-auth/protocols/errors'
import { fanOutLogger } from '../connection/index.ts'
import { loadCredentials } from '../credentials/load.ts'
import { JoinedDomain } from './joined-domain.ts'
import { type ActiveDirectoryOptions, type ActiveDirectorySettings, readOptions } from './options.ts'

export type { ActiveDirectoryOptions } from './options.ts'

type Fetch = (input: string | URL | Request, init?: RequestInit) => Promise<Response>

export interface ActiveDirectory extends Domain, People {
  /** A `fetch` that acts as this user, by constrained delegation. It needs no closing. */
  fetchAs(identity: Pick<Identity, 'name' | 'realm' | 'sid'> | null | undefined): Fetch
  /** `DOMAIN\name` for each of the SIDs that the directory knows. */
  namesOf(sids: readonly string[]): Promise<Map<string, string>>
  /** Ends every connection that no running app needs. Closing the last app that uses the domain does so too. */
  close(): Promise<void>
}

/**
 * An Active Directory or Samba domain, for the option `domain`. It opens nothing until an app or one of its methods uses it,
 * closes with the last of its apps, and can then be used again.
 */
export function activeDirectory(options: ActiveDirectoryOptions): ActiveDirectory {
  const settings = readOptions(options)
  const apps = new Map<DomainParts, Environment & { realms: readonly string[] }>()
  let joined: JoinedDomain | undefined

  const log = fanOutLogger(() => [...apps.values()].map((app) => app.log))

  /** A picker offers those who can sign in. With no app, it offers everyone. */
  const isSearched = (realm: string): boolean =>
    apps.size === 0 || [...apps.values()].some(({ realms }) => realms.some((name) => parseRealm(name) === realm))

  function open(): JoinedDomain {
    joined ??= new JoinedDomain(withLatestFile(settings), log, isSearched)
    return joined
  }

  async function closeIfUnused(): Promise<void> {
    if (apps.size > 0) return
    const closing = joined
    joined = undefined
    await closing?.close()
  }

  return {
    ...createPeople(() => open().people),
    realm: settings.realm,
    attach(environment, refinement, rules): DomainParts {
      try {
        const parts = open().partsFor(refinement, rules)
        apps.set(parts, { ...environment, realms: rules?.realms ?? [settings.realm] })
        return { ...parts, close: async () => (apps.delete(parts) ? closeIfUnused() : undefined) }
      } catch (error) {
        void closeIfUnused()
        throw error
      }
    },
    fetchAs(identity): Fetch {
      if (!identity) throw configError('fetchAs() needs a signed-in user, and this request has none')
      return async (input, init) => open().fetchAs(identity, input, init)
    },
    async namesOf(sids): Promise<Map<string, string>> {
      const [parts] = apps.keys()
      return (parts?.directory ?? open()).namesOf(sids)
    },
    close: async () => (apps.size > 0 ? joined?.closeFetches() : closeIfUnused()),
  }
}

/** The file may have been rotated since the options were read. */
function withLatestFile(settings: ActiveDirectorySettings): ActiveDirectorySettings {
  const { secret } = settings
  if (secret.kind !== 'credentials' || secret.path === undefined) return settings
  const latest = loadCredentials(secret.path)
  if (latest.credentials.realm === settings.realm) return { ...settings, secret: { ...secret, ...latest } }
  throw configError(`${secret.path} is for ${latest.credentials.realm}, and was for ${settings.realm}`)
}
