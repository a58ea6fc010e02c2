// What the manual promises, kept apart from how the library does it.
import type { Identity } from 'integrated-auth'
import {
  APPS,
  type AppName,
  deploy,
  type Layout,
  type Library,
  type Node,
  type Person,
  RECHECK,
  rolesOf,
} from './deployment.ts'

/** How many of the latest cookies are tried after each step. */
const KEPT = 8

export interface Account extends Person {
  changedAt: number
  /** The account as the ticket in its computer's cache describes it. */
  logon: { as: Person; at: number }
}

/** One browser's cookies for one host. */
export class Jar {
  readonly cookies = new Map<string, string>()
  session: Session | undefined
  signedOut = false

  get header() {
    return [...this.cookies].map((pair) => pair.join('=')).join('; ')
  }

  keep(lines: string[]) {
    for (const line of lines) {
      const [, name, value] = /^(.*?)=([^;]*)/.exec(line)!
      if (value) this.cookies.set(name, value)
      else this.cookies.delete(name)
    }
  }
}

export interface Session {
  readonly person: Account
  readonly jar: Jar
  readonly issuer: Node
  readonly byPassword: boolean
  readonly signedInAt: number
  endedBy?: 'a logout' | 'revokeUser()' | 'the next user'
  /** Set where the manual allows the session to end, and does not require it. */
  mayEnd?: boolean
}

/** A copy of a cookie, as a thief would keep it. */
interface Cookie {
  session: Session
  header: string
  issuedAt: number
}

interface Stream {
  session: Session
  node: Node
  signal: AbortSignal
  identity: Identity
}

export class Model {
  nodes: Node[] = []
  readonly people: Account[] = ['pat', 'sam', 'lee'].map((name, n) => {
    const person = { sid: `S-1-5-21-1-2-3-200${n}`, name, isStaff: true, department: 'HR', disabled: false }
    return { ...person, changedAt: 0, logon: { as: person, at: Date.now() - 1000 } }
  })
  readonly sessions: Session[] = []
  readonly ticketRevocations: { person: Account; name: string; node: Node; at: number }[] = []
  cookies: Cookie[] = []
  streams: Stream[] = []
  readonly #jars = new Map<string, Jar>()

  constructor(
    readonly layout: Layout,
    readonly fail: (fault: string) => void,
  ) {}

  async start(library: Library) {
    this.nodes = await deploy(library, this.layout, this.people)
  }

  close() {
    return Promise.all(this.nodes.map(({ auth }) => auth.close()))
  }

  /** Apps that share sessions are on one host. */
  jar(browser: number, app: AppName) {
    const key = `${browser} ${this.layout === 'one store' || app}`
    return this.#jars.get(key) ?? this.#jars.set(key, new Jar()).get(key)!
  }

  copyCookie(jar: Jar) {
    this.cookies = [...this.cookies, { session: jar.session!, header: jar.header, issuedAt: Date.now() }].slice(-KEPT)
  }

  end(endedBy: Session['endedBy'], matches: (session: Session) => boolean) {
    for (const session of this.sessions) if (matches(session)) session.endedBy ??= endedBy
  }

  /** Whether every node must have heard of the account's latest change by then. */
  isSettled({ changedAt }: Account, time = Date.now()) {
    return time - changedAt > RECHECK
  }

  /** Why the session must not act at this node, if it must not. A stream has no idle time. */
  #whyOver({ person, issuer, signedInAt, endedBy }: Session, node: Node, issuedAt?: number) {
    const now = Date.now()
    if (node.app !== issuer.app && this.layout !== 'one store') return 'at another app'
    if (endedBy) return `after ${endedBy}`
    if (now >= signedInAt + Math.min(APPS[issuer.app].maxAge, APPS[node.app].maxAge)) return 'past maxAge'
    if (issuedAt !== undefined && now >= issuedAt + APPS[node.app].idleTimeout) return 'past idleTimeout'
    if (person.disabled && this.isSettled(person)) return 'for a disabled account'
    return undefined
  }

  /** The three invariants, for whatever acts or fails to act on a session. */
  #judge(what: string, session: Session, whyOver: string | undefined, identity) {
    const { person, signedInAt } = session
    if (identity === undefined) {
      // A change in the directory may end a session, and its user then signs in again.
      if (!whyOver && !session.mayEnd && this.isSettled(person, signedInAt))
        this.fail(`${what} that should work does not`)
    } else if (whyOver) {
      this.fail(`${what} works ${whyOver}`)
    } else {
      this.checkIdentity(what, person, identity)
    }
  }

  checkIdentity(what: string, person: Account, { sid, name, roles }) {
    if (sid !== person.sid) this.fail(`${what} acts as another person`)
    if (!this.isSettled(person)) return
    if (name !== person.name) this.fail(`${what} acts under a name that the account no longer has`)
    if (String(roles) !== String(rolesOf(person))) this.fail(`${what} has roles that the account no longer gives`)
  }

  async check() {
    for (const { session, node, signal, identity } of this.streams) {
      this.#judge('a stream', session, this.#whyOver(session, node), signal.aborted ? undefined : identity)
    }
    this.streams = this.streams.filter(({ signal }) => !signal.aborted)
    for (const { session, header, issuedAt } of this.cookies) {
      for (const node of this.nodes) {
        const { status, json } = await node.send('/me', { headers: { cookie: header } })
        if (status !== 200 && status !== 401) this.fail(`a cookie gets status ${status}`)
        this.#judge('a cookie', session, this.#whyOver(session, node, issuedAt), json?.identity)
      }
    }
  }
}
