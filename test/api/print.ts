// Writes a surface as declarations that stand alone. A type that no entry point exports is named after the place where it is
// first used, and a parameter after its position, so the text does not depend on the source's own names or files.
import ts from 'typescript'
import { SECTIONS, type Surface, type TypeReader } from './surface.ts'

const HEAD = '// The public types. Do not edit: `npm run api:update` writes this file.\n'
const LONGEST_INLINE_UNION = 8

const isNullish = (type: ts.Type) => Boolean(type.flags & (ts.TypeFlags.Undefined | ts.TypeFlags.Null))
const sorted = <T>(map: Map<string, T>) => [...map].sort(([a], [b]) => (a < b ? -1 : 1))
const lastWord = (key: string) => key.split(' ')[1].replace('.', '_')

export function printSurface(reader: TypeReader, surface: Surface): string {
  const { checker } = reader
  const ids = new Map<ts.Type, number>()
  /** By the set of alternatives, so that `T | undefined` finds the name of `T`. */
  const names = new Map<string, string>()
  const definitions = new Map<string, string>()
  const enclosing: string[] = []
  const waiting: [name: string, types: ts.Type[]][] = []

  const keyOf = (types: ts.Type[]) =>
    String(types.map((type) => ids.get(type) ?? ids.set(type, ids.size).get(type)).sort())

  function define(types: ts.Type[], place: string): string {
    let name = names.get(keyOf(types))
    if (name !== undefined) return name
    name = place
    for (let n = 2; definitions.has(name); n++) name = `${place}${n}`
    names.set(keyOf(types), name)
    definitions.set(name, '')
    waiting.push([name, types])
    return name
  }

  /** The compiler orders a union by when it met each member. */
  function sortKey(type: ts.Type, depth = 0): string {
    if (!reader.isOwnObject(type)) {
      const inner = depth < 2 ? reader.typeArguments(type).flatMap((argument) => reader.alternatives(argument)) : []
      const name = reader.foreignName(type) ?? (checker.isTupleType(type) ? '[' : checker.typeToString(type))
      return name + inner.map((one) => sortKey(one, depth + 1)).sort()
    }
    const members = [...reader.members(type)]
    return `{${members.map(([name, member]) => name + (member.type.isLiteral() ? member.type.value : member.optional))}`
  }

  function alternatives(types: ts.Type[], place: string): string[] {
    const ordered = types.toSorted((a, b) => (sortKey(a) < sortKey(b) ? -1 : 1))
    const texts = [...new Set(ordered.map((type) => single(type, place)))]
    if (!texts.includes('true') || !texts.includes('false')) return texts
    return ['boolean', ...texts.filter((text) => text !== 'true' && text !== 'false')]
  }

  function print(type: ts.Type, place: string, optional = false): string {
    const all = reader.alternatives(type)
    const types = all.filter((one) => !isNullish(one))
    const key = keyOf(types)
    const containsItself = types.length > 1 && enclosing.includes(key)
    const isNamed = names.has(key) || containsItself || types.length > LONGEST_INLINE_UNION
    enclosing.push(key)
    const texts = isNamed ? [define(types, place)] : alternatives(types, place)
    enclosing.pop()
    if (all.some(({ flags }) => flags & ts.TypeFlags.Null)) texts.push('null')
    if (all.some(({ flags }) => flags & ts.TypeFlags.Undefined) && !(optional && texts.length)) texts.push('undefined')
    return texts.map((text) => (texts.length > 1 && text.startsWith('(') ? `(${text})` : text)).join(' | ')
  }

  function single(type: ts.Type, place: string): string {
    const parts = () => reader.typeArguments(type).map((argument) => print(argument, place))
    if (checker.isTupleType(type)) {
      const { readonly, elementFlags } = (type as ts.TupleTypeReference).target
      const elements = parts().map((text, at) => {
        if (elementFlags[at] & ts.ElementFlags.Rest) return `...Array<${text}>`
        return elementFlags[at] & ts.ElementFlags.Optional ? `(${text})?` : text
      })
      return `${readonly ? 'readonly ' : ''}[${elements.join(', ')}]`
    }
    const foreign = reader.foreignName(type)
    if (foreign) return reader.hasDefaultArguments(type) ? foreign : `${foreign}<${parts().join(', ')}>`
    if (!reader.isOwnObject(type)) return checker.typeToString(type).replaceAll('"', "'")
    const calls = type.getCallSignatures()
    const isFunction = calls.length === 1 && reader.members(type).size + type.getConstructSignatures().length === 0
    return isFunction && !names.has(keyOf([type])) ? signature(calls[0], place, ' =>') : define([type], place)
  }

  function signature(call: ts.Signature, place: string, arrow: string): string {
    const parameters = reader.parameters(call).map(({ type, optional, rest }, at) => {
      const name = `arg${at + 1}`
      const label = rest ? `...${name}` : optional ? `${name}?` : name
      return `${label}: ${print(type, `${place}_${name}`, optional)}`
    })
    return `(${parameters.join(', ')})${arrow} ${print(call.getReturnType(), `${place}_result`)}`
  }

  function body(name: string, types: ts.Type[]): string {
    if (types.length > 1)
      return alternatives(types, name)
        .map((text) => `\n  | ${text.startsWith('(') ? `(${text})` : text}`)
        .join('')
    const [type] = types
    const lines = [
      ...type.getCallSignatures().map((call) => signature(call, name, ':')),
      ...type.getConstructSignatures().map((call) => `new ${signature(call, name, ':')}`),
      ...[...reader.members(type)].map(([key, { type, optional, readonly }]) => {
        const text = print(type, `${name}_${key.replace(/^\[key.*/, 'value').replace(/\W/g, '')}`, optional)
        return `${readonly ? 'readonly ' : ''}${key}${optional ? '?' : ''}: ${text}`
      }),
    ]
    return ` {\n${lines.map((line) => `  ${line}\n`).join('')}}`
  }

  function finishDefinitions(): void {
    // The list grows meanwhile. Going breadth first gives each type its shortest name.
    for (const [name, types] of waiting) definitions.set(name, body(name, types))
    waiting.length = 0
  }

  for (const [key, type] of sorted(surface.Types)) {
    const types = reader.alternatives(type).filter((one) => !isNullish(one))
    if (types.length > 1 || types.some((one) => reader.isOwnObject(one))) define(types, lastWord(key))
  }
  finishDefinitions()
  const sections = SECTIONS.map((section) => {
    const lines = sorted(surface[section]).map(([key, type]) => `  '${key}': ${print(type, `$${lastWord(key)}`)}\n`)
    return `export interface ${section} {\n${lines.join('')}}\n`
  })
  finishDefinitions()
  return [HEAD, ...sections, ...sorted(definitions).map(([name, text]) => `type ${name} =${text}\n`)].join('\n')
}
