import { readFileSync } from 'node:fs'
import { configError, messageOf } from '@integrated-auth/protocols/errors'
import { decodeText } from '@integrated-auth/protocols/text'
import { ACCOUNT_FIELDS, type AccountEntry } from './account-table.ts'

export function readAccountFile(path: string): AccountEntry[] {
  let bytes: Buffer
  try {
    bytes = readFileSync(path)
  } catch (error) {
    throw configError(`The accounts file ${path} cannot be read: ${messageOf(error)}`, error)
  }
  const text = decodeText(bytes)
  if (text === undefined) throw configError(`The accounts file ${path} is not UTF-8 or UTF-16 text. Save it as UTF-8`)
  return parseSections(text, path)
}

/** Errors give the line's number and never its text, which may hold a password. */
function parseSections(text: string, path: string): AccountEntry[] {
  const sections: (AccountEntry & { fieldLines: Map<string, number> })[] = []
  for (const [index, untrimmed] of text.split(/\r\n|\r|\n/).entries()) {
    const line = untrimmed.trim()
    if (line === '' || line.startsWith('#') || line.startsWith(';')) continue
    const where = `Line ${index + 1} of ${path}`
    if (line.startsWith('[') && line.endsWith(']')) {
      const fieldLines = new Map<string, number>()
      const locate = (field = 'account'): string =>
        `the ${field} on line ${fieldLines.get(field) ?? index + 1} of ${path}`
      sections.push({ account: { name: line.slice(1, -1) }, fieldLines, locate })
      continue
    }
    const equals = line.indexOf('=')
    if (equals < 0) throw configError(`${where} is neither "[name]" nor "field = value"`)
    const key = line.slice(0, equals).trim().toLowerCase()
    const value = unquote(line.slice(equals + 1).trim())
    const section = sections.at(-1)
    if (!section) {
      if (key !== 'version') throw configError(`${where} must come after a "[name]" line`)
      if (value !== '1') throw configError(`${where} names a format version that this release cannot read. It reads 1`)
      continue
    }
    const field = ACCOUNT_FIELDS.find((name) => name.toLowerCase() === key)
    if (!field) throw configError(`${where} has an unknown field. The fields are: ${ACCOUNT_FIELDS.join(', ')}`)
    if (section.fieldLines.has(field)) throw configError(`${where} sets the ${field} of this account a second time`)
    section.fieldLines.set(field, index + 1)
    if (field === 'groupSids') section.account.groupSids = value.split(/[\s,]+/).filter(Boolean)
    else section.account[field] = value
  }
  return sections
}

/** One pair of quotes keeps the spaces at either end. There are no escapes. */
function unquote(value: string): string {
  return value.length >= 2 && value.startsWith('"') && value.endsWith('"') ? value.slice(1, -1) : value
}
