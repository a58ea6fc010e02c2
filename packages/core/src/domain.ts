import { createHmac, randomBytes } from 'node:crypto'
import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions } from '@integrated-auth/protocols/options'
import type { Component, Directory, DirectoryRefinement, Domain, Environment } from './contracts/index.ts'
import type { AuthOptions } from './options.ts'
import type { ProofOptions } from './proof/handshake/handshake.ts'

type Refinable = 'kerberos' | 'ntlm' | 'session'

/** Options with a `domain`, beside which nothing is required of `kerberos`, `ntlm`, `session` or `directory`. */
export type WithDomain<Options> = Omit<Options, Refinable | 'directory' | 'domain'> & {
  [Name in Refinable & keyof Options]?: Partial<NonNullable<Options[Name]>>
} & { domain: Domain; directory?: Directory | DirectoryRefinement }

/** The options as the parts read them. */
export interface ResolvedOptions extends Omit<AuthOptions, 'kerberos' | 'session' | 'domain'>, ProofOptions {
  session?: Partial<AuthOptions['session']>
  testNotice?: string | undefined
  /** The directory attributes that were asked for beside a domain. */
  attributes?: readonly string[] | undefined
  /** The names of the domain's parts that the app has replaced with its own. */
  replacedParts?: string[]
  /** The session secret comes from the domain, so every app on that account can derive it. */
  secretIsShared?: boolean
}

const RECHECK = 5 * 60_000

/** Fills in what the domain gives and the options leave out. The caller starts and closes `attached`. */
export function applyDomain(
  given: AuthOptions | WithDomain<AuthOptions>,
  environment: Environment,
): { options: ResolvedOptions; attached?: Component } {
  const { domain, kerberos = {}, ntlm, session = {}, directory = {} } = given as Partial<WithDomain<AuthOptions>>
  if (domain === undefined) return { options: given as AuthOptions }
  if (typeof domain?.attach !== 'function') {
    throw configError('domain must be what activeDirectory() or testDomain() returns')
  }
  for (const [name, part] of Object.entries({ kerberos, ntlm, session, directory })) {
    if (part === undefined || (typeof part === 'object' && part !== null && !Array.isArray(part))) continue
    const hint = name === 'ntlm' ? '. To switch NTLM off, pass ntlm: false to the domain' : ''
    throw configError(`${name} must be an object${hint}`)
  }
  const replaced = 'lookup' in directory ? directory : undefined
  const refinement: DirectoryRefinement = 'lookup' in directory ? {} : directory
  checkOptions('directory, beside domain,', refinement, ['attributes', 'cache'])
  const parts = domain.attach(environment, refinement, {
    realms: given.realms ?? kerberos.realms,
    refusesWhenDown: session.whenDirectoryDown === 'refuse',
  })
  const verifier = ntlm?.verifier ?? parts.verifier
  if (ntlm !== undefined && verifier === undefined) {
    void parts.close?.()
    throw configError('This domain gives no NTLM, which takes a computer account. Drop ntlm, or set ntlm.verifier')
  }
  // A list for Kerberos limits the other mechanisms too.
  const realms = given.realms ?? (kerberos.realms === undefined ? [domain.realm] : undefined)
  const own = parts.sessionSecret && appSecret(parts.sessionSecret, realms ?? kerberos.realms, given)
  const secret = session.secret ?? own ?? (given.proxy ? randomBytes(32) : undefined)
  const ownParts = {
    keytab: kerberos.keytab,
    passwords: kerberos.passwords,
    verifier: ntlm?.verifier,
    fallback: given.fallback?.verifier,
    directory: replaced,
  }
  const options: ResolvedOptions = {
    ...given,
    realms,
    kerberos: {
      ...kerberos,
      keytab: kerberos.keytab ?? parts.keytab,
      passwords: kerberos.passwords ?? parts.passwords,
      requirePac: kerberos.requirePac ?? true,
    },
    ntlm: verifier && { ...ntlm, verifier },
    directory: replaced ?? parts.directory,
    testNotice: parts.testNotice,
    attributes: refinement.attributes,
    replacedParts: Object.entries(ownParts).flatMap(([name, part]) => (part === undefined ? [] : name)),
    secretIsShared: session.secret === undefined && Boolean(own),
    session: { ...session, secret, recheck: session.recheck ?? RECHECK },
  }
  return { options, attached: parts }
}

/**
 * A session holds its roles. So apps that share a domain's secret honour each other's sessions only if they agree on
 * who comes in, and as what. Stored cookies depend on every byte of this.
 */
export function appSecret(
  secret: string | Uint8Array,
  realms: unknown,
  { roles, onSignIn }: Pick<AuthOptions, 'roles' | 'onSignIn'>,
): Buffer {
  const names = (list: unknown): string[] =>
    Array.isArray(list) ? list.map((item) => String(item).trim().toUpperCase()).sort() : []
  const grants = Object.entries(roles ?? {}).map(([role, members]) => JSON.stringify([role, names(members)]))
  return createHmac('sha256', secret)
    .update(JSON.stringify([names(realms), grants.sort(), onSignIn !== undefined]))
    .digest()
}
