import { AuthError, messageOf } from '@integrated-auth/protocols/errors'
import type { Line, Style } from '../terminal.ts'

export interface Fix {
  advice: string
  /** For PowerShell. */
  windows: string
  /** For a POSIX shell. */
  samba: string
}

export interface Check {
  name: string
  status: 'ok' | 'skip' | 'warn' | 'fail'
  detail: string
  code?: string
  fix?: Fix
}

const STYLES: Readonly<Record<Check['status'], Style>> = { ok: 'green', skip: 'dim', warn: 'yellow', fail: 'red' }

export function passed(name: string, detail: string): Check {
  return { name, status: 'ok', detail }
}

export function skipped(name: string, detail: string): Check {
  return { name, status: 'skip', detail }
}

/** `problem` is an error, or a sentence. */
export function failed(name: string, problem: unknown, fix: Fix): Check {
  const code = problem instanceof AuthError ? problem.code : undefined
  return { name, status: 'fail', detail: messageOf(problem), code, fix }
}

export function warned(name: string, problem: unknown, fix: Fix): Check {
  return { ...failed(name, problem, fix), status: 'warn' }
}

function fixLines({ advice, windows, samba }: Fix): string[] {
  return windows === samba ? [advice, samba] : [advice, `Windows: ${windows}`, `Samba:   ${samba}`]
}

export function checklistLines(checks: readonly Check[]): Line[] {
  const width = Math.max(...checks.map(({ name }) => name.length)) + 2
  const count = (status: Check['status']): number => checks.filter((check) => check.status === status).length
  const rows = checks.flatMap(({ name, status, detail, code, fix }): Line[] => [
    [{ text: status.padEnd(6), style: STYLES[status] }, name.padEnd(width), detail, code ? ` (${code})` : ''],
    ...(fix ? fixLines(fix) : []).map((text) => [`        ${text}`]),
  ])
  const summary = `${count('ok')} passed, ${count('fail')} failed, ${count('warn')} warned, ${count('skip')} skipped`
  return [...rows, [], [{ text: summary, style: 'bold' }]]
}
