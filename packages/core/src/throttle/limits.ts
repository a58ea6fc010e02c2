import { checkOptions, positiveNumber } from '@integrated-auth/protocols/options'

/** Failed guesses allowed in one window. */
export interface ThrottleOptions {
  /** Milliseconds. Default: 5 minutes. */
  window?: number
  /** For one account from one address. Default: 5. */
  perAccountAndAddress?: number
  /** For one account from all addresses. Default: 20. */
  perAccount?: number
  /** From one address for all accounts. Default: 50. */
  perAddress?: number
}

export type ThrottleSettings = Required<ThrottleOptions>

export function throttleSettings(options: ThrottleOptions = {}): ThrottleSettings {
  checkOptions('throttle', options, ['window', 'perAccountAndAddress', 'perAccount', 'perAddress'])
  return {
    window: positiveNumber('throttle.window', options.window, 5 * 60_000),
    perAccountAndAddress: positiveNumber('throttle.perAccountAndAddress', options.perAccountAndAddress, 5),
    perAccount: positiveNumber('throttle.perAccount', options.perAccount, 20),
    perAddress: positiveNumber('throttle.perAddress', options.perAddress, 50),
  }
}

/** Where an attempt comes from. The strings are hashes, for use in store keys. */
export interface AttemptOrigin {
  account: string
  network: string
  /** From the device cookie, if this browser has signed in under this name before. */
  browser: string | undefined
  /** Whether this name has signed in from this network lately. */
  knownNetwork: boolean
  /** Whether the account was unlocked within the last window. */
  unlocked: boolean
}

/** A count of failed attempts in the store. */
export interface Counter {
  /** Ends the sentence "Too many failed guesses for this". */
  name: string
  key: string
  limit: number
  /** True if the window restarts at each failure, as Active Directory's does. Otherwise it runs from the first. */
  extend: boolean
}

export interface Limits {
  /** Alternative sets of counters. An attempt is allowed by the first set in which no counter is at its limit. */
  paths: Counter[][]
  /** A failure increments these, and the counters of the path that allowed it. */
  always: Counter[]
}

/** The counters for an attempt. Known browsers and networks have their own, which an attacker elsewhere cannot use up. */
export function limitsFor(origin: AttemptOrigin, settings: ThrottleSettings): Limits {
  const { account, network, browser, knownNetwork, unlocked } = origin
  const { perAccountAndAddress, perAccount, perAddress } = settings
  const counter = (name: string, key: string, limit: number, extend = true): Counter => ({ name, key, limit, extend })

  const pair = counter('account and address', `pair:${account}:${network}`, perAccountAndAddress)
  const byAccount = counter('account', `account:${account}`, perAccount)
  // Not extended, or the typos of a large office would keep its window open for ever.
  const byAddress = counter('address', `address:${network}`, perAddress, false)

  const paths: Counter[][] = []
  if (browser !== undefined) paths.push([counter('browser', `browsers:${account}:${browser}`, perAccountAndAddress)])
  if (knownNetwork) paths.push([pair, counter('account', `regulars:${account}`, perAccountAndAddress)])
  paths.push(unlocked ? [pair, byAccount] : [pair, byAccount, byAddress])
  return { paths, always: [pair, byAccount, byAddress] }
}
