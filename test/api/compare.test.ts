import { join } from 'node:path'
import { describe, expect, it } from 'vitest'
import { findBreaks } from './compare.ts'
import { printSurface } from './print.ts'
import { compile, readSnapshot, readSource, TypeReader } from './surface.ts'

const RELEASED = `
import type { IncomingMessage } from 'node:http'
import type { Duplex } from 'node:stream'
interface Timing { idle?: number; mode?: 'allow' | 'refuse' }
interface Tree { label: string; children: Tree[] }
type Json = string | number | Json[]
interface Check { ok: boolean; detail?: string }
type Message = { type: 1; flags: number } | { type: 2; target: string }
export interface Identity { name: string; sid?: string }
export interface Store { get(key: string): Promise<string | undefined> }
export interface Options {
  secret: string | Uint8Array
  timing?: Timing
  realms?: readonly string[]
  roles?: Record<string, string | string[]>
  store?: Store
  extra?: Json
  onEvent?: (event: { kind: 'in' | 'out'; at: number }) => boolean | void
}
export interface Controls {
  revoke(user: string | Identity, options?: { tickets?: boolean }): Promise<void>
  health(): Promise<Check[]>
  upgrade(request: IncomingMessage, socket: Duplex): Buffer
  decode(token: string): Message
  tree: Tree
}
export type Code = 'ERR_A' | 'ERR_B'
export declare class Failure { constructor(code: Code, message?: string); code: Code; private hidden: number }
export declare function create(options: Options): Controls
export declare function parse(text: string): number
export declare function parse(bytes: Uint8Array): bigint
declare module 'http' { interface IncomingMessage { who: Identity | null } }
`

const ENTRY = join(import.meta.dirname, 'index.ts')
const SNAPSHOT = join(import.meta.dirname, 'snapshot.d.ts')

function print(source: string) {
  const program = compile([], { [ENTRY]: source })
  return printSurface(new TypeReader(program), readSource(program, [ENTRY]))
}

function compare(snapshot: string, source: string) {
  const program = compile([], { [ENTRY]: source, [SNAPSHOT]: snapshot })
  return findBreaks(new TypeReader(program), readSnapshot(program, SNAPSHOT), readSource(program, [ENTRY]))
}

const snapshot = print(RELEASED)

function breaksOf(from: string, to: string) {
  expect(RELEASED).toContain(from)
  return compare(snapshot, RELEASED.replace(from, to)).join('\n')
}

describe('the comparison with a snapshot', () => {
  it.each([
    ['export declare function create', 'declare function create', 'integrated-auth create: removed'],
    ['export type Code', 'type Code', 'integrated-auth Code: removed'],
    ['idle?: number;', '', 'create(options).timing.idle: removed'],
    ['idle?: number', 'idle: number', 'create(options).timing.idle: now required'],
    ['idle?: number', 'idle?: number; limit: number', 'create(options).timing.limit: new and required'],
    ['idle?: number', 'idle?: 1 | 2', 'timing.idle: number was dropped'],
    ["'allow' | 'refuse'", "'allow'", 'timing.mode: "refuse" was dropped'],
    ['secret: string | Uint8Array', 'secret: string | Buffer', 'secret: Uint8Array<ArrayBufferLike> was dropped'],
    ['string | number | Json[]', 'string | Json[]', 'extra: number was dropped'],
    ['readonly string[]', 'string[]', 'realms: readonly string[] was dropped'],
    ['string | string[]>', 'string[]>', 'roles.[key: string]: string was dropped'],
    ['{ get(key', '{ close(): void; get(key', 'store.close: new and required'],
    ['Promise<string | undefined>', 'Promise<string>', 'store.get(): undefined was dropped'],
    ['get(key: string)', 'get(key: string | number)', 'store.get(key): may now be number'],
    ['; at: number', '', 'onEvent(event).at: removed'],
    ['at: number', 'at?: number', 'onEvent(event).at: now optional'],
    ["'in' | 'out'", "'in'", 'onEvent(event).kind: "out" was dropped'],
    ['boolean | void', 'boolean', 'onEvent(): void was dropped'],
    ['user: string | Identity', 'user: Identity', 'create().revoke(user): string was dropped'],
    ['options?: { tickets', 'options: { tickets', 'create().revoke(options): now required'],
    [', options?: { tickets?: boolean }', '', 'create().revoke(argument 2): removed'],
    ['health()', 'health(deep: boolean)', 'create().health(deep): now required'],
    ['; detail?: string', '', 'create().health().detail: removed'],
    ['ok: boolean', 'ok?: boolean', 'create().health().ok: now optional'],
    ['ok: boolean', 'readonly ok: boolean', 'create().health().ok: now readonly'],
    ['Promise<Check[]>', 'Promise<Check[] | undefined>', 'create().health(): may now be undefined'],
    ['Promise<Check[]>', 'Promise<(Check | { error: string })[]>', 'create().health().ok: removed'],
    ['Promise<Check[]>', 'Promise<readonly Check[]>', 'create().health(): may now be readonly Check[]'],
    ['Promise<Check[]>', 'Promise<unknown>', 'create().health(): may now be unknown'],
    ['socket: Duplex', "socket: import('node:net').Socket", 'upgrade(socket): Duplex was dropped'],
    ['): Buffer', '): Uint8Array', 'upgrade(): may now be Uint8Array'],
    [' | { type: 2; target: string }', '', 'create().decode().type: 2 was dropped'],
    ['children: Tree[]', 'children: Omit<Tree, "label">[]', 'create().tree.children.label: removed'],
    [" | 'ERR_B'", '', 'integrated-auth Code: "ERR_B" was dropped'],
    ['message?: string', 'message: string', 'integrated-auth Failure(message): now required'],
    ['; code: Code;', '; private code: Code;', 'integrated-auth Failure().code: removed'],
    ['export declare function parse(bytes: Uint8Array): bigint', '', 'integrated-auth parse(text): Uint8Array'],
    ['who: Identity | null', '', 'http IncomingMessage.who: removed'],
    ['who: Identity', 'who?: Identity', 'http IncomingMessage.who: may now be undefined'],
  ])('fails when `%s` becomes `%s`', (from, to, message) => {
    expect(breaksOf(from, to)).toContain(message)
  })

  it.each([
    ['export type Code', 'export declare function more(): void\nexport type Code'],
    ['idle?: number', 'idle?: number | false; limit?: number'],
    ['secret: string', 'secret?: URL | string'],
    ['{ get(key', '{ close?(): void; get(key'],
    ['{ name: string;', "{ name: string; kind: 'person' | 'computer';"],
    ['at: number })', 'at: number; id: string }, more: string)'],
    ["'ERR_B'", "'ERR_B' | 'ERR_C'"],
    ['target: string }', 'target: string } | { type: 3 }'],
    ['health()', 'list(): string[]; health(deep?: boolean)'],
    ['detail?: string', 'detail: string; ready: boolean'],
    ['Promise<void>', 'Promise<{ matched: boolean }>'],
  ])('passes, with another snapshot, when `%s` becomes `%s`', (from, to) => {
    expect(breaksOf(from, to)).toBe('')
    expect(print(RELEASED.replace(from, to))).not.toBe(snapshot)
  })

  it('neither fails nor changes when internal types, parameters and private members get other names, or members another order', () => {
    const renamed = RELEASED.replace(/\b(Timing|Tree|Json|Check|Message|options|hidden)\b/g, 'Plain$1')
      .replace("'allow' | 'refuse'", "'refuse' | 'allow'")
      .replace('ok: boolean; detail?: string', 'detail?: string; ok: boolean')
    expect(compare(snapshot, renamed)).toEqual([])
    expect(print(renamed)).toBe(snapshot)
  })

  it('refuses a snapshot with a name that it cannot resolve', () => {
    expect(() => compare(snapshot.replace('Buffer', 'Gone'), RELEASED)).toThrow("Cannot find name 'Gone'")
  })
})
