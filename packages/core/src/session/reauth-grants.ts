import type { Store } from '../contracts/index.ts'
import { digest } from '../digest.ts'
import { askedNext, type Links } from '../request/links.ts'
import type { AuthRequest } from '../request/types.ts'
import type { Session } from './sessions.ts'
import { sessionId } from './token.ts'

const LIFETIME = 2 * 60_000

/**
 * A `fresh` route wants a sign-in on the request itself, but the form signs in one request earlier and then redirects.
 * A single-use grant lets that next request in. It is in the store, since the redirect may reach any node.
 */
export class ReauthGrants {
  readonly #store: Store
  readonly #links: Links

  constructor(store: Store, links: Links) {
    this.#store = store
    this.#links = links
  }

  /** The grant is for the form's `next` page. If there is none, it is for the first `fresh` route that is asked for. */
  issue(session: Session, formRequest: AuthRequest): Promise<void> {
    return this.#store.set('replay', key(session, askedNext(formRequest)), '1', LIFETIME)
  }

  async consume(session: Session, request: AuthRequest): Promise<boolean> {
    if (session.identity.mechanism !== 'password') return false
    const take = (target: string | undefined): Promise<string | undefined> =>
      this.#store.take('replay', key(session, target))
    return ((await take(this.#links.currentUrl(request))) ?? (await take(undefined))) !== undefined
  }
}

/** `fresh1` is the format's name and version. */
function key({ token, identity }: Session, target: string | undefined): string {
  return `fresh1:${digest(`${sessionId(token)} ${identity.authenticatedAt} ${target?.split(/[?#]/, 1)[0] ?? ''}`)}`
}
