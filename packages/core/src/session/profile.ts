import { kindOf } from '../account-kind.ts'
import type { Identity, JsonValue } from '../contracts/index.ts'
import { SidPool } from './sid-pool.ts'

/** The part of an identity that describes the person and not the session. */
export type Profile = Omit<Identity, 'mechanism' | 'authenticatedAt' | 'expiresAt'>

export type ProfileInput = Omit<Profile, 'principal'>

/** Says which app issued a session, and on what. A session from before version 0.3.0 has none. */
export interface IssuerInfo {
  /** The id of the revocation list that would hold its logout. */
  list: string
  /** A hash of the rules that let the user in. */
  rules: string
  /** A hash of what the directory said of the user, if it was asked. */
  attributesHash: string | undefined
}

export interface DecodedProfile {
  profile: Profile
  issuer: IssuerInfo | undefined
}

type Optional<T> = T | null

/** Format version 1. Fields may be added at the end; none may move. */
type Fields = [
  name: string,
  realm: string,
  domain: Optional<string>,
  sid: Optional<string>,
  upn: Optional<string>,
  displayName: Optional<string>,
  email: Optional<string>,
  roles: readonly string[],
  attributes: Optional<Record<string, JsonValue>>,
  groupRuns: [prefix: string, count: number][],
  issuer?: Optional<[list: string, rules: string, attributesHash: Optional<string>]>,
  isComputer?: 0 | 1,
]

export interface EncodedProfile extends DecodedProfile {
  text: string
}

/** By the frozen list of groups that the sign-ins with one ticket share. */
const repeated = new WeakMap<readonly string[], EncodedProfile>()

export function encodeProfile(input: ProfileInput, issuer?: IssuerInfo): EncodedProfile {
  if (input.attributes !== undefined || !Object.isFrozen(input.groupSids)) return encode(input, issuer)
  const known = repeated.get(input.groupSids)
  const [a, b] = [known?.issuer, issuer]
  const sameIssuer = a?.list === b?.list && a?.rules === b?.rules && a?.attributesHash === b?.attributesHash
  if (known !== undefined && sameIssuer && hasSameDetails(known.profile, input)) return known
  const encoded = encode(input, issuer)
  repeated.set(input.groupSids, encoded)
  return encoded
}

function hasSameDetails(a: ProfileInput, b: ProfileInput): boolean {
  const sameNames = a.name === b.name && a.realm === b.realm && a.domain === b.domain && a.sid === b.sid
  const sameDetails = a.upn === b.upn && a.displayName === b.displayName && a.email === b.email && a.kind === kindOf(b)
  const sameRoles = a.roles.length === b.roles.length && a.roles.every((role, index) => role === b.roles[index])
  return sameNames && sameDetails && sameRoles
}

/**
 * JSON, a zero byte, then the groups' RIDs. Groups are gathered by domain and sorted, and each RID is a varint of
 * its distance from the one before: one or two bytes a group.
 */
function encode(input: ProfileInput, issuer: IssuerInfo | undefined): EncodedProfile {
  const runs: Fields[9] = []
  const groupSids: string[] = []
  const rids: number[] = []
  for (const [prefix, members] of gatherByPrefix(input.groupSids)) {
    const before = groupSids.length
    let previous = 0
    for (const rid of new Uint32Array(members).sort()) {
      if (rid === previous && groupSids.length > before) continue
      groupSids.push(prefix + rid)
      let distance = rid - previous
      for (; distance >= 0x80; distance = Math.floor(distance / 0x80)) rids.push((distance % 0x80) | 0x80)
      rids.push(distance)
      previous = rid
    }
    runs.push([prefix, groupSids.length - before])
  }
  const fields: Fields = [
    input.name,
    input.realm,
    input.domain ?? null,
    input.sid ?? null,
    input.upn ?? null,
    input.displayName ?? null,
    input.email ?? null,
    [...input.roles],
    // Through JSON now, so that the first request sees exactly what later ones will.
    input.attributes === undefined ? null : JSON.parse(JSON.stringify(input.attributes)),
    runs,
  ]
  if (issuer !== undefined) fields[10] = [issuer.list, issuer.rules, issuer.attributesHash ?? null]
  fields[11] = kindOf(input) === 'computer' ? 1 : 0
  const bytes = Buffer.concat([Buffer.from(`${JSON.stringify(fields)}\0`), Buffer.from(rids)])
  return { text: bytes.toString('base64url'), profile: toProfile(fields, groupSids), issuer }
}

/** Reads what encodeProfile() wrote. The text has passed the signature check; anything else gives undefined. */
export function decodeProfile(text: string, pool: SidPool = new SidPool()): DecodedProfile | undefined {
  const bytes = Buffer.from(text, 'base64url')
  let offset = bytes.indexOf(0) + 1
  const fields = parseFields(bytes.toString('utf8', 0, offset - 1))
  if (fields === undefined) return undefined
  const runs: string[][] = []
  for (const [prefix, count] of fields[9]) {
    const rids: number[] = []
    let rid = 0
    for (let index = 0; index < count; index++) {
      for (let scale = 1, byte = 0x80; byte >= 0x80; scale *= 0x80) {
        if (offset >= bytes.length) return undefined
        byte = bytes[offset++] as number
        rid += (byte & 0x7f) * scale
      }
      rids.push(rid)
    }
    runs.push(pool.sids(prefix, rids))
  }
  const issued = fields[10]
  const issuer = issued ? { list: issued[0], rules: issued[1], attributesHash: issued[2] ?? undefined } : undefined
  return { profile: toProfile(fields, ([] as string[]).concat(...runs)), issuer }
}

function parseFields(json: string): Fields | undefined {
  let fields: unknown
  try {
    fields = JSON.parse(json)
  } catch {
    return undefined
  }
  if (!Array.isArray(fields)) return undefined
  const isText = (value: unknown): boolean => typeof value === 'string'
  const sound =
    fields.slice(0, 7).every((value, index) => isText(value) || (index > 1 && value === null)) &&
    Array.isArray(fields[7]) &&
    fields[7].every(isText) &&
    Array.isArray(fields[9]) &&
    fields[9].every((run) => Array.isArray(run) && isText(run[0]) && typeof run[1] === 'number') &&
    ((fields[10] ?? null) === null || (Array.isArray(fields[10]) && isText(fields[10][0])))
  return sound ? (fields as Fields) : undefined
}

function gatherByPrefix(sids: readonly string[]): Map<string, number[]> {
  const domains = new Map<string, number[]>()
  let prefix = ''
  let members: number[] | undefined
  for (const sid of sids) {
    const cut = sid.lastIndexOf('-') + 1
    const digits = sid.slice(cut)
    const rid = Number(digits) >>> 0
    if (String(rid) !== digits) throw new TypeError(`The group ${JSON.stringify(sid)} is not a SID`)
    if (members === undefined || sid.slice(0, cut) !== prefix) {
      prefix = sid.slice(0, cut)
      members = domains.get(prefix) ?? []
      domains.set(prefix, members)
    }
    members.push(rid)
  }
  return domains
}

function toProfile(fields: Fields, groupSids: string[]): Profile {
  const [name, realm, domain, sid, upn, displayName, email, roles, attributes] = fields
  const storedKind = fields[11] ? 'computer' : 'person'
  const profile: { -readonly [Key in keyof Profile]: Profile[Key] } = {
    name,
    realm,
    principal: `${name}@${realm}`,
    kind: fields[11] === undefined ? kindOf({ name, groupSids }) : storedKind,
    groupSids: Object.freeze(groupSids),
    roles: Object.freeze(roles),
  }
  if (domain !== null) profile.domain = domain
  if (sid !== null) profile.sid = sid
  if (upn !== null) profile.upn = upn
  if (displayName !== null) profile.displayName = displayName
  if (email !== null) profile.email = email
  if (attributes !== null) profile.attributes = deepFreeze(attributes)
  return profile
}

/** One identity object serves every request of a session, so no handler may change it. */
function deepFreeze<T>(value: T): T {
  if (typeof value === 'object' && value !== null) Object.values(Object.freeze(value)).forEach(deepFreeze)
  return value
}
