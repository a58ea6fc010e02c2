import { type ActiveDirectoryOptions, activeDirectory } from 'integrated-auth'
import { domain } from '../../domain/index.ts'

export const realDomain = (options: ActiveDirectoryOptions) =>
  activeDirectory({
    realm: domain.realm,
    account: 'WEB1$',
    password: domain.computerPassword,
    timeout: 30_000,
    ...options,
  })

/** LDIF that adds an entry. A value is text, bytes or a list of them. */
export function entry(dn: string, attributes: Record<string, unknown>): string {
  const line = (name: string, value) =>
    `${name}:: ${Buffer.from(typeof value === 'number' ? `${value}` : value).toString('base64')}\n`
  const lines = Object.entries(attributes).flatMap(([name, values]) =>
    [values ?? []].flat().map((value) => line(name, value)),
  )
  return `${line('dn', dn)}changetype: add\n${lines.join('')}\n`
}

export const names = (found: { name: string }[]) => found.map(({ name }) => name)

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = []
  for await (const item of items) all.push(item)
  return all
}
