import { isUtf8 } from 'node:buffer'
import { AndFilter, EqualityFilter, OrFilter } from 'ldapts'
import { AnswerCache } from './cache.ts'
import type { LdapConnection } from './connection.ts'
import type { LdapEntry } from './entry.ts'
import type { LdapSession } from './session.ts'

export interface SchemaAttribute {
  /** As the app spelled it. */
  name: string
  /** As the schema spells it, which is the name to ask for. Undefined when the schema lacks it. */
  ldapName: string | undefined
  /** Undefined when the schema does not say. */
  syntax: string | undefined
}

/** MS-ADTS 3.1.1.2.2.2. */
const Syntax = { octets: '2.5.5.10', securityDescriptor: '2.5.5.15', sid: '2.5.5.17' } as const
const caches = new WeakMap<LdapSession, AnswerCache>()

/** What the forest's schema says of each attribute. It seldom changes, so the answer is kept for an hour. */
export async function describeAttributes(session: LdapSession, names: readonly string[]): Promise<SchemaAttribute[]> {
  if (names.length === 0) return []
  const cache = caches.get(session) ?? new AnswerCache('schema', { ttl: 3_600_000, max: 200 })
  caches.set(session, cache)
  return (await cache.fetch(names.join(), () => session.run((connection) => readSchema(connection, names)))) ?? []
}

export function ldapNames(attributes: readonly SchemaAttribute[]): string[] {
  return attributes.flatMap(({ ldapName }) => ldapName ?? [])
}

/** The attributes as JSON-safe text, under the names as they were asked for. Those without a value are left out. */
export function attributeValues(
  entry: LdapEntry,
  attributes: readonly SchemaAttribute[],
): Record<string, string | string[]> {
  const found: Record<string, string | string[]> = {}
  for (const attribute of attributes) {
    const values = valuesAsText(entry, attribute)
    if (values[0] !== undefined) found[attribute.name] = values.length === 1 ? values[0] : values
  }
  return found
}

async function readSchema(connection: LdapConnection, names: readonly string[]): Promise<SchemaAttribute[]> {
  const [root] = await connection.search({ base: '', scope: 'base', attributes: ['schemaNamingContext'] })
  // Every schema has cn, so with no result at all the schema is hidden from us.
  const named = ['cn', ...names].map((value) => new EqualityFilter({ attribute: 'lDAPDisplayName', value }))
  const isAttribute = new EqualityFilter({ attribute: 'objectClass', value: 'attributeSchema' })
  const entries = await connection.search({
    base: root?.text('schemaNamingContext') ?? '',
    scope: 'one',
    filter: new AndFilter({ filters: [new OrFilter({ filters: named }), isAttribute] }),
    attributes: ['lDAPDisplayName', 'attributeSyntax'],
  })
  return names.map((name) => {
    const entry = entries.find((one) => one.text('lDAPDisplayName')?.toLowerCase() === name.toLowerCase())
    const ldapName = entries.length === 0 ? name : entry?.text('lDAPDisplayName')
    return { name, ldapName, syntax: entry?.text('attributeSyntax') }
  })
}

function valuesAsText(entry: LdapEntry, { name, syntax }: SchemaAttribute): string[] {
  if (syntax === Syntax.sid || /^(objectSid|sIDHistory)$/i.test(name)) return entry.sids(name)
  if (/^objectGUID$/i.test(name)) return entry.values(name).map(guidToString)
  const isBinary = syntax === Syntax.octets || syntax === Syntax.securityDescriptor
  return entry.values(name).map((value) => value.toString(isBinary || !isUtf8(value) ? 'base64' : 'utf8'))
}

/** The first three fields are little-endian (MS-DTYP 2.3.4.2). */
function guidToString(bytes: Buffer): string {
  const swapped = (start: number, end: number): Buffer => Buffer.from(bytes.subarray(start, end)).reverse()
  const fields = [swapped(0, 4), swapped(4, 6), swapped(6, 8), bytes.subarray(8, 10), bytes.subarray(10)]
  return fields.map((field) => field.toString('hex')).join('-')
}
