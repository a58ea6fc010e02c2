import { AuthError } from '@integrated-auth/protocols/errors'
import { formatPrincipal, type KeyHint, type Principal } from '@integrated-auth/protocols/kerberos'
import { defaultIterations, enctypeName } from '@integrated-auth/protocols/kerberos-crypto'
import { defaultSalt } from '../names.ts'
import { badReply } from './errors.ts'

/** How the account's password becomes its key. */
export interface KeyDerivation extends KeyHint {
  salt: Buffer
}

const MAX_ITERATIONS = 1_000_000

/** The hints are not authenticated, so our order of ciphers decides, and the iteration count is bounded (RFC 3962 8). */
export function chooseHint(
  server: string,
  client: Principal,
  hints: readonly KeyHint[],
  usable: readonly number[],
): KeyDerivation {
  const [hint] = usable.flatMap((enctype) => hints.filter((one) => one.enctype === enctype))
  if (hint === undefined) {
    const offered = hints.map(({ enctype }) => enctypeName(enctype)).join(', ') || 'no cipher'
    throw new AuthError(
      'ERR_KDC_NO_CIPHER',
      `${server} offers ${offered} for ${formatPrincipal(client)}, but only ${usable.map(enctypeName).join(', ')} can be used`,
    )
  }
  const { enctype, iterations } = hint
  if (iterations !== undefined && (iterations < defaultIterations(enctype) || iterations > MAX_ITERATIONS)) {
    throw badReply(server, `it asks for ${iterations} iterations of the password, which is out of range`)
  }
  return { enctype, iterations, salt: hint.salt ?? Buffer.from(defaultSalt(client.components.join(''), client.realm)) }
}
