import type { Readable, Writable } from 'node:stream'
import { styleText } from 'node:util'

/** All that a command knows of its process. */
export interface Terminal {
  stdin: Readable & { isTTY?: boolean }
  stdout: Writable & { isTTY?: boolean }
  stderr: Writable & { isTTY?: boolean }
  env: NodeJS.ProcessEnv
  clock: () => number
}

export type Style = 'bold' | 'dim' | 'green' | 'red' | 'yellow'

/** One line of output, in pieces. */
export type Line = readonly (string | { text: string; style: Style })[]

/** Control characters, and the invisible ones that reorder or break a line. */
const UNPRINTABLE = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu

/** One very long cell must not widen every row. */
const MAX_COLUMN = 100

function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) =>
    character
      .split('')
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
      .join(''),
  )
}

/** All text leaves through here or `writeJson`, so nothing from a token or a server can drive the terminal. */
export function writeLines(stream: Terminal['stdout'], env: NodeJS.ProcessEnv, lines: readonly Line[]): void {
  const colour = stream.isTTY === true && !env.NO_COLOR && env.TERM !== 'dumb'
  const show = (piece: Line[number]): string => {
    if (typeof piece === 'string') return printable(piece)
    return colour ? styleText(piece.style, printable(piece.text), { validateStream: false }) : printable(piece.text)
  }
  stream.write(lines.map((line) => `${line.map(show).join('').trimEnd()}\n`).join(''))
}

export function writeJson(stream: Writable, value: object): void {
  stream.write(`${JSON.stringify(value, undefined, 2).split('\n').map(printable).join('\n')}\n`)
}

export function table(head: readonly string[], rows: readonly (readonly string[])[]): Line[] {
  const widths = head.map((title, column) =>
    rows.reduce((width, row) => Math.max(width, Math.min(row[column]?.length ?? 0, MAX_COLUMN)), title.length),
  )
  const align = (row: readonly string[]): string =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd()
  return [[{ text: align(head), style: 'bold' }], ...rows.map((row) => [align(row)])]
}

export function isoTime(epochMilliseconds: number): string {
  return new Date(epochMilliseconds).toISOString().replace('.000Z', 'Z')
}

export function formatSecret(bytes: Buffer, shown: boolean | undefined): string {
  return shown ? bytes.toString('hex') : `(${bytes.length} bytes, hidden)`
}
