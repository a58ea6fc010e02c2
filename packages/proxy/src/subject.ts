import type { Identity } from '@integrated-auth/core/contracts'
import { AuthError, configError } from '@integrated-auth/protocols/errors'
import { optionalFunction, textList } from '@integrated-auth/protocols/options'

export interface SubjectOptions {
  /** Default: the principal, such as `alice@CORP.TEST`, which keeps namesakes from two realms apart. */
  username?: (identity: Identity) => string | undefined
  /** Default: the identity's roles. */
  roles?: (identity: Identity) => readonly string[]
  /** The roles beginning with `_` that may be sent. To CouchDB, `_admin` is the server's administrator. */
  reservedRoles?: readonly string[]
}

/** The user as the upstream will know them. */
export interface UpstreamUser {
  name: string
  roles: string[]
}

const MAX_WARNINGS = 16

/** Whether the text reaches the upstream unchanged: parsers trim headers, and UTF-8 has no lone surrogates. */
export function isSendable(text: unknown): text is string {
  return typeof text === 'string' && text !== '' && text === text.trim() && !/[\p{Cc}\p{Cs}\p{Zl}\p{Zp}]/u.test(text)
}

/** Node writes each character of a header as one byte. */
export function utf8Header(text: string): string {
  return Buffer.from(text).toString('latin1')
}

export function upstreamUserMapper(where: string, options: SubjectOptions): (identity: Identity) => UpstreamUser {
  const nameOf = optionalFunction(`${where}: username`, options.username)
  const rolesOf = optionalFunction(`${where}: roles`, options.roles)
  const reserved = new Set(textList(`${where}: reservedRoles`, options.reservedRoles ?? []))
  const warned = new Set<string>()

  function isAllowed(role: string): boolean {
    let fault: string
    if (!isSendable(role) || role.includes(',')) fault = 'is empty, or has a comma, a control character or outer spaces'
    else if (role.startsWith('_') && !reserved.has(role)) fault = 'begins with _ and is not in reservedRoles'
    else return true
    if (warned.size < MAX_WARNINGS && !warned.has(role)) {
      warned.add(role)
      process.emitWarning(`${where} leaves out the role ${JSON.stringify(role)}, which ${fault}`)
    }
    return false
  }

  return (identity) => {
    const name = nameOf === undefined ? identity.principal : nameOf(identity)
    // Repairing a name could turn it into someone else's.
    if (!isSendable(name)) {
      const message = `${where} cannot send ${JSON.stringify(name)} as the name of ${JSON.stringify(identity.principal)}`
      throw new AuthError('ERR_UPSTREAM_NAME_UNUSABLE', message)
    }
    const roles = rolesOf === undefined ? identity.roles : rolesOf(identity)
    if (!Array.isArray(roles)) throw configError(`${where}: roles must return a list of strings`)
    return { name, roles: [...new Set<string>(roles)].filter(isAllowed) }
  }
}
