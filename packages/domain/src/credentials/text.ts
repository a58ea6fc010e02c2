import type { AuthError } from '@integrated-auth/protocols/errors'
import { decodeText } from '@integrated-auth/protocols/text'

export const MAX_BYTES = 64 * 1024

const ESCAPES: Readonly<Record<string, string>> = { n: '\n', r: '\r', t: '\t' }
const STRING_OR_BREAK = /"(?:[^"\\]|\\.)*"?|\\[nrt]/g

/** Whether a setting holds the file's text, and not its path. */
export function isCredentialsText(value: string): boolean {
  return /^\{(?![\w-]+\})/.test(unwrap(value))
}

/** Parses the JSON of a file or an environment variable, undoing the quoting that shells and `.env` files add. */
export function readJson(
  content: string | Uint8Array,
  invalid: (problem: string, remedy?: string) => AuthError,
): Record<string, unknown> {
  if (content.length > MAX_BYTES) throw invalid(`is larger than the limit of ${MAX_BYTES} bytes`)
  const decoded = typeof content === 'string' ? content : decodeText(content)
  if (decoded === undefined) throw invalid('is neither UTF-8 nor UTF-16 text')
  const text = unwrap(decoded)
  if (text === '') throw invalid('is empty')
  if (!text.startsWith('{')) throw invalid('is not a JSON object')
  const spellings = [
    text,
    text.replace(STRING_OR_BREAK, (match) => (match.startsWith('"') ? match : ' ')),
    text.replace(/\\(.)/g, (_, letter: string) => ESCAPES[letter] ?? letter),
  ]
  let position: string | undefined
  for (const spelling of spellings) {
    try {
      return JSON.parse(spelling)
    } catch (error) {
      // The parser's message quotes the text, so it goes no further.
      if (spelling === text) position = /at position (\d+)/.exec((error as Error).message)?.[1]
    }
  }
  const remedy =
    'Copy the whole file again. In an environment variable, the output of `base64 FILE` is the safest form.'
  if (!text.endsWith('}')) throw invalid('is cut short', remedy)
  if (!text.includes('"')) throw invalid('has lost its quotation marks, as happens in a shell', remedy)
  const where = position === undefined ? '' : ` in line ${text.slice(0, Number(position)).split('\n').length}`
  throw invalid(`is not valid JSON${where}`, remedy)
}

/** Takes off quotation marks, which `docker --env-file` keeps, and base64. */
function unwrap(value: string): string {
  const text = trim(fromUtf16(value))
  const bare = /^["'`]/.test(text) ? trim(text.slice(1, text.at(-1) === text[0] ? -1 : undefined)) : text
  if (!/^[\w+/\s-]{40,}=*$/.test(bare)) return bare
  const decoded = decodeText(Buffer.from(bare, 'base64'))?.trim()
  return decoded?.startsWith('{') && decoded.includes('"') ? decoded : bare
}

/** Repairs a UTF-16 file that was read as UTF-8. Non-ASCII letters are lost, and the field checks then refuse it. */
function fromUtf16(text: string): string {
  return text.includes('\0') ? text.replace(/^\uFFFD{2}|\0/g, '') : text
}

function trim(text: string): string {
  let bare = text.trim()
  while (bare.endsWith('\\n') || bare.endsWith('\\r')) bare = bare.slice(0, -2)
  return bare
}
