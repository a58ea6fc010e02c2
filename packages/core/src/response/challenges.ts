/** What is known when a 401 is about to go out. */
export interface ChallengeInput {
  signedOut: boolean
  /** The user asked for a silent sign-in. */
  explicit: boolean
  /** What failed: something that the browser answers a challenge with, or the form. */
  tried: 'challenge' | 'form' | undefined
  /** The browser holds a session, alive or over, that began with a password. */
  typedPassword: boolean
  tooManyFailures: boolean
  /** Asks `fallback.challenge`. */
  appAgrees(): boolean
}

/** `all` lets the browser sign in as the computer's user. `password` is Basic alone, where that is on. */
export type Challenges = 'all' | 'password' | 'none'

/** The first row that applies decides. */
const TABLE: readonly { when(input: ChallengeInput): boolean; send: Challenges }[] = [
  // A pop-up would cover the form's message.
  { when: ({ tried }) => tried === 'form', send: 'none' },
  { when: ({ tooManyFailures }) => tooManyFailures, send: 'none' },
  { when: ({ explicit }) => explicit, send: 'all' },
  { when: ({ signedOut }) => signedOut, send: 'none' },
  { when: ({ appAgrees }) => !appAgrees(), send: 'none' },
  // Who typed a password may not be who is logged on to the computer.
  { when: ({ typedPassword }) => typedPassword, send: 'password' },
]

export function challengesFor(input: ChallengeInput): Challenges {
  return TABLE.find(({ when }) => when(input))?.send ?? 'all'
}
