import fc from 'fast-check'
import { vi } from 'vitest'
import { basic, form } from '../support/http.ts'
import { ntlmAuthorization } from '../support/ntlm.ts'
import { APPS, MINUTE, type Node, PASSWORD, settle, ticketOf } from './deployment.ts'
import type { Account, Jar, Model, Session } from './model.ts'

const NAMES = ['pat', 'sam', 'lee', 'kim']
const SPELLINGS = {
  name: ({ name }: Account) => name,
  'DOMAIN\\NAME': ({ name }: Account) => `CORP\\${name.toUpperCase()}`,
  principal: ({ name }: Account) => `${name}@CORP.TEST`,
  SID: ({ sid }: Account) => sid,
}

// Steps mostly meet at one person and one browser, where they can interfere.
const mostlyFirst = (count: number) => fc.oneof(fc.constant(0), fc.nat(count - 1))
const person = mostlyFirst(3)
const browser = mostlyFirst(2)
const node = fc.nat(3)

/** A fast-check command that acts, lets the nodes catch up, and checks the invariants. */
function step<Inputs>(
  name: string,
  inputs: { [Key in keyof Inputs]: fc.Arbitrary<Inputs[Key]> },
  act: (model: Model, inputs: Inputs) => unknown,
): fc.Arbitrary<fc.AsyncCommand<Model, undefined>> {
  return fc.record(inputs).map((given) => ({
    check: () => true,
    async run(model) {
      await act(model, given as Inputs)
      await settle()
      await model.check()
    },
    toString: () => `\n${name} ${JSON.stringify(given)}`,
  }))
}

function change(account: Account, changes: Partial<Account>) {
  Object.assign(account, changes, { changedAt: Date.now() })
}

/** A revocation also goes by the name, which may have passed from another person to this one. */
const ticketRevocations = (model: Model, { person, issuer }: Pick<Session, 'person' | 'issuer'>) =>
  model.ticketRevocations.filter(
    (one) => one.node.store === issuer.store && (one.person === person || one.name === person.name),
  )

async function prove(at: Node, jar: Jar, account: Account, mechanism: string) {
  const { name, logon } = account
  const cookie = jar.header
  const asked = (authorization: string) =>
    at.send('/auth/session', { method: 'POST', headers: { cookie, authorization } })
  if (mechanism === 'form') return at.send('/auth/session', form({ username: name, password: PASSWORD }, { cookie }))
  if (mechanism === 'basic') return asked(basic(name, PASSWORD))
  if (mechanism === 'ntlm') return asked(await ntlmAuthorization(at.send, { name, password: PASSWORD }))
  const { authorization } = ticketOf(logon.as, logon.at)
  // After a logout or a typed password, the user has to ask for a silent sign-in.
  if (jar.signedOut || jar.session?.byPassword) return asked(authorization)
  return at.send('/me', { headers: { cookie, authorization } })
}

async function signIn(model: Model, { person, browser, node, mechanism }) {
  const [account, at] = [model.people[person], model.nodes[node]]
  if (mechanism === 'ntlm' && !at.takesNtlm) return
  if (mechanism === 'new ticket') account.logon = { as: { ...account }, at: Date.now() }
  const jar = model.jar(browser, at.app)
  const { status, cookies, json } = await prove(at, jar, account, mechanism)

  const revoked = ticketRevocations(model, { person: account, issuer: at }).filter(
    (one) => mechanism.endsWith('ticket') && one.at >= account.logon.at,
  )
  const isSettled = model.isSettled(account)
  if (status !== 200) {
    if (isSettled && !account.disabled && revoked.length === 0) model.fail(`a sign-in gets status ${status}`)
    return
  }
  if (isSettled && account.disabled) model.fail('a sign-in works for a disabled account')
  if (revoked.some((one) => one.person === account)) model.fail('a ticket works after revokeUser()')
  model.checkIdentity('a sign-in', account, json.identity)

  model.end('the next user', (session) => session.jar === jar && session.person !== account)
  // An app with short sessions replaces a longer one, which ends what the browser had before.
  if (jar.session && APPS[jar.session.issuer.app].maxAge > APPS[at.app].maxAge) {
    for (const session of model.sessions) session.mayEnd ||= session.jar === jar
  }
  const byPassword = mechanism === 'form' || mechanism === 'basic'
  jar.session = { person: account, jar, issuer: at, byPassword, signedInAt: Date.now() }
  jar.signedOut &&= byPassword
  jar.keep(cookies)
  model.sessions.push(jar.session)
  model.copyCookie(jar)
}

/** A request of the browser, which keeps a renewed cookie. */
async function visit(model: Model, { browser, node }, path: string) {
  const at = model.nodes[node]
  const jar = model.jar(browser, at.app)
  const reply = await at.send(path, { headers: { cookie: jar.header } })
  if (reply.status !== 200) return undefined
  jar.keep(reply.cookies)
  if (reply.cookies.length > 0) model.copyCookie(jar)
  return { session: jar.session!, node: at, ...at.stream }
}

const wait = (_: Model, { minutes }) => vi.setSystemTime(Date.now() + minutes * MINUTE)

async function restart(model: Model, { node }) {
  const at = model.nodes[node]
  await at.restart()
  for (const stream of model.streams) {
    if (stream.node === at && !stream.signal.aborted) model.fail('a stream works after its node has closed')
  }
  model.streams = model.streams.filter((stream) => stream.node !== at)
}

const mechanism = fc.constantFrom('cached ticket', 'new ticket', 'ntlm', 'form', 'basic')

export const steps = {
  signIn: step('sign in', { person, browser, node, mechanism }, signIn),
  renew: step('renew', { browser, node }, (model, where) => visit(model, where, '/me')),
  openStream: step('open a stream', { browser, node }, async (model, where) => {
    const stream = await visit(model, where, '/events')
    if (stream) model.streams.push(stream)
  }),
  idle: step('idle', { minutes: fc.constantFrom(2, 6, 21) }, wait),
  moveClock: step('move the clock', { minutes: fc.constantFrom(62, 62, 62, 121, 470) }, wait),
  logOut: step('log out', { browser, node }, async (model, { browser, node }) => {
    const at = model.nodes[node]
    const jar = model.jar(browser, at.app)
    const { status, cookies } = await at.send('/auth/session', { method: 'DELETE', headers: { cookie: jar.header } })
    if (status !== 204) model.fail(`a logout gets status ${status}`)
    jar.keep(cookies)
    Object.assign(jar, { session: undefined, signedOut: true })
    model.end('a logout', (session) => session.jar === jar)
  }),
  revoke: step(
    'revoke',
    { person, node, spelling: fc.constantFrom(...Object.keys(SPELLINGS)), tickets: fc.boolean() },
    async (model, { person, node, spelling, tickets }) => {
      const [account, at] = [model.people[person], model.nodes[node]]
      if (tickets) model.ticketRevocations.push({ person: account, name: account.name, node: at, at: Date.now() })
      await Promise.all([at.auth.revokeUser(SPELLINGS[spelling](account), { tickets }), settle()])
      model.end('revokeUser()', (session) => session.person === account && session.issuer.store === at.store)
    },
  ),
  // One name is always free, so the next rename passes this person's name on.
  rename: step('rename', { person }, ({ people }, { person }) =>
    change(people[person], { name: NAMES.find((name) => people.every((one) => one.name !== name)) }),
  ),
  changeGroup: step('change a group', { person }, ({ people }, { person }) =>
    change(people[person], { isStaff: !people[person].isStaff }),
  ),
  changeAttribute: step('change an attribute', { person }, ({ people }, { person }) =>
    change(people[person], { department: people[person].department === 'HR' ? 'Sales' : 'HR' }),
  ),
  disable: step('disable or enable', { person }, ({ people }, { person }) =>
    change(people[person], { disabled: !people[person].disabled }),
  ),
  restart: step('restart a node', { node }, restart),
  emptyStore: step(
    'empty the store',
    { node, next: fc.constantFrom('nothing', 'again', 'restart') },
    async (model, { node, next }) => {
      const { store } = model.nodes[node]
      store.empty()
      if (next === 'again') {
        // The store fails once more, just after the nodes have written back what they know.
        await vi.advanceTimersByTimeAsync(250)
        store.empty()
      } else if (next === 'restart') {
        // This node may take revoked tickets until the others have written back, so it then ends those users' sessions.
        await restart(model, { node })
        for (const session of model.sessions) session.mayEnd ||= ticketRevocations(model, session).length > 0
      }
    },
  ),
}
