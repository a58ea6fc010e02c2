import type { SearchText } from './arguments.ts'

const APOSTROPHES = /['’‘ʼ]/g

/** The text as typed, and with straight and curly apostrophes: phones type one kind, and a directory may hold either. */
export function spellingsOf(text: string): string[] {
  return [...new Set([text, text.replace(APOSTROPHES, "'"), text.replace(APOSTROPHES, '’')])]
}

export function beginsWith(value: string, typed: string): boolean {
  return spellingsOf(typed).some((spelling) => fold(value).startsWith(fold(spelling)))
}

/** Whether the display name begins with a first name that was typed, and a later word of it with the surname. */
export function hasFullName(displayName: string, { fullNames }: SearchText): boolean {
  const words = displayName.split(' ')
  return fullNames.some(
    ({ givenName, surname }) =>
      beginsWith(displayName, givenName) &&
      words.some((_, at) => at >= givenName.split(' ').length && beginsWith(words.slice(at).join(' '), surname)),
  )
}

function fold(text: string): string {
  return text.normalize().toLowerCase()
}
