// The system under test: a domain that can change, and two apps of two nodes each. It uses only the public API.
import { randomBytes } from 'node:crypto'
import { createForgingRealm } from '@integrated-auth/testing'
import type { Domain, Identity, localAccounts, memoryStore, Store } from 'integrated-auth'
import type { integratedAuth, WebAuth } from 'integrated-auth/web'
import { vi } from 'vitest'
import type { Send } from '../support/http.ts'

export const MINUTE = 60_000
export const RECHECK = 5 * MINUTE
export const PASSWORD = 'A-test-password-1'
const STAFF = 'S-1-5-21-1-2-3-1105'
const DOMAIN_USERS = 'S-1-5-21-1-2-3-513'

export const APPS = {
  wiki: { maxAge: 60 * MINUTE, idleTimeout: 20 * MINUTE },
  shop: { maxAge: 480 * MINUTE, idleTimeout: 120 * MINUTE },
}
export type AppName = keyof typeof APPS

/** Both apps have one credentials file. With `other rules`, the shop takes no NTLM. */
export const LAYOUTS = ['one store', 'a store each', 'other rules'] as const
export type Layout = (typeof LAYOUTS)[number]

/** Today's code, or a release's. */
export interface Library {
  integratedAuth: typeof integratedAuth
  localAccounts: typeof localAccounts
  memoryStore: typeof memoryStore
}

export interface Person {
  readonly sid: string
  name: string
  isStaff: boolean
  department: string
  disabled: boolean
}

const realm = createForgingRealm({ realm: 'CORP.TEST' })
const groupsOf = ({ isStaff }: Person) => [DOMAIN_USERS, ...(isStaff ? [STAFF] : [])]
const roles = { staff: [STAFF], hr: (user) => user.attributes?.department === 'HR' }
const logger = { debug() {}, info() {}, warn() {}, error() {} }

export const rolesOf = ({ isStaff, department }: Person) => [
  ...(isStaff ? ['staff'] : []),
  ...(department === 'HR' ? ['hr'] : []),
]

/** A ticket that describes the person as they were when they logged on. */
export const ticketOf = (then: Person, loggedOnAt: number) =>
  realm.as(
    { name: then.name, sid: then.sid, groupSids: groupsOf(then) },
    { ticket: { authTime: Math.floor(loggedOnAt / 1000) * 1000 } },
  )

/** Like Redis, it drops what has expired, and can lose everything. A reader notices if what it last read is gone. */
function losableStore(library: Library) {
  let generation = 0
  let inner = library.memoryStore()
  const store: Store = {
    add: (...entry) => inner.add(...entry),
    set: (...entry) => inner.set(...entry),
    get: (...entry) => inner.get(...entry),
    take: (...entry) => inner.take(...entry),
    increment: (...entry) => inner.increment(...entry),
    revoke: (revocation) => inner.revoke(revocation),
    async revocations(cursor = '0 0') {
      const [readIn, position] = cursor.split(' ')
      const lost = position !== '0' && Number(readIn) !== generation
      const page = await inner.revocations(lost ? undefined : position)
      const entries = page.entries.filter(({ until }) => until > Date.now())
      return { entries, cursor: `${generation} ${page.cursor}`, more: false, lost }
    },
  }
  function empty() {
    generation++
    inner = library.memoryStore()
  }
  return Object.assign(store, { empty })
}

function domainOf(library: Library, people: Person[], withNtlm: boolean, sessionSecret: Buffer): Domain {
  const accounts = () =>
    library.localAccounts({
      realm: realm.realm,
      accounts: people.map((one) => ({ name: one.name, sid: one.sid, groupSids: groupsOf(one), password: PASSWORD })),
    })
  const directory = {
    realm: realm.realm,
    async lookup({ sid, name }) {
      const person = people.find((one) => (sid ? one.sid === sid : one.name === name.toLowerCase()))
      if (person === undefined) return undefined
      const { disabled, department } = person
      const names = { name: person.name, sid: person.sid, domain: 'CORP', upn: `${person.name}@corp.test` }
      return { ...names, disabled, groupSids: groupsOf(person), attributes: { department } }
    },
    sidOf: async () => undefined,
    namesOf: async () => new Map(),
  }
  const verifier = { target: accounts().target, verify: (response) => accounts().verify(response) }
  return {
    realm: realm.realm,
    attach: () => ({ keytab: realm.keytab, directory, sessionSecret, ...(withNtlm && { verifier }) }),
    verifier,
  }
}

export class Node {
  auth!: WebAuth
  /** The latest request to `/events`. */
  stream!: { signal: AbortSignal; identity: Identity }

  constructor(
    readonly app: AppName,
    readonly store: ReturnType<typeof losableStore>,
    readonly takesNtlm: boolean,
    private readonly create: () => WebAuth,
  ) {}

  async restart() {
    await this.auth?.close()
    this.auth = this.create()
    await this.auth.ready
  }

  send: Send = async (path, { method, headers = {}, body } = {}) => {
    const given = Object.entries(headers).filter(([, value]) => value)
    const request = new Request(`https://${this.app}.corp.test${path}`, { method, headers: given, body })
    const handler = ({ identity }) => {
      if (path !== '/events') return Response.json({ identity })
      this.stream = { signal: this.auth.signal(request), identity }
      return new Response(new ReadableStream())
    }
    const response = await this.auth.handle(request, handler, { address: '192.0.2.1' })
    const isJson = response.headers.get('content-type')?.includes('json')
    return {
      status: response.status,
      cookies: response.headers.getSetCookie(),
      challenges: [response.headers.get('www-authenticate')],
      json: isJson ? await response.json() : undefined,
    }
  }
}

export async function deploy(library: Library, layout: Layout, people: Person[]): Promise<Node[]> {
  const secret = randomBytes(32)
  const shared = losableStore(library)
  const nodes = (['wiki', 'shop'] as const).flatMap((app) => {
    const store = layout === 'a store each' ? losableStore(library) : shared
    const takesNtlm = layout !== 'other rules' || app === 'wiki'
    const domain = domainOf(library, people, takesNtlm, secret)
    const fallback = { basic: true, verifier: domain.verifier }
    const options = { domain, roles, store, logger, fallback, session: { ...APPS[app], recheck: RECHECK } }
    return [0, 1].map(() => new Node(app, store, takesNtlm, () => library.integratedAuth(options)))
  })
  for (const node of nodes) await node.restart()
  return nodes
}

/** Long enough for a node to ask the directory, for the others to read the store, and for signals to fire. */
export const settle = () => vi.advanceTimersByTimeAsync(2000)
