// Finds what a program written against one surface would miss in another. TypeScript's own assignability is not enough:
// it lets an optional member vanish, and a method's parameter narrow.
import ts from 'typescript'
import { SECTIONS, type Surface, type TypeReader } from './surface.ts'

/** A program gives us an `input` and gets an `output`. An exported type is `either`: its uses are judged where they occur. */
type Direction = 'input' | 'output' | 'either'

const OPPOSITE = { input: 'output', output: 'input', either: 'either' } as const
const { Any, Unknown, Void, Undefined, Null, Never, StringLiteral, NumberLiteral } = ts.TypeFlags

/** Programs get these from us and only hand them back, so a new member need not be optional. */
const MADE_BY_US = ['integrated-auth Identity']
/** The augmentations that a program fills in. It reads the others. */
const INPUT_AUGMENTATION = /^fastify FastifyContextConfig\./

/** A sentence for each removal or narrowing. */
export function findBreaks(reader: TypeReader, released: Surface, current: Surface): string[] {
  const { checker } = reader
  const madeByUs = MADE_BY_US.map((key) => released.Types.get(key))
  const known = { input: new Map(), output: new Map(), either: new Map() }
  const show = (type: ts.Type) => checker.typeToString(type)

  /** Each result starts with the rest of its path, such as `.session.secret: removed`. */
  function compare(was: ts.Type, now: ts.Type, direction: Direction, optional = false): string[] {
    const [before, after] = [was, now].map((type) =>
      reader.alternatives(type).filter(({ flags }) => !(flags & Never) && !(optional && flags & Undefined)),
    )
    if (after.some(({ flags }) => flags & (direction === 'output' ? Any : Any | Unknown))) return []
    if (direction !== 'input' && before.length === 1 && before[0].flags & (Void | Unknown)) return []
    const breaks = before.flatMap((one) => {
      if (direction !== 'input' && one.flags & (Undefined | Null)) return []
      return fewest(after.map((other) => compareOne(one, other, direction))) ?? [`: ${show(one)} was dropped`]
    })
    if (direction !== 'output') return breaks
    const added = after.filter((one) => !isVariant(before, one))
    const surprises = added.flatMap(
      (one) => fewest(before.map((old) => compareOne(old, one, direction))) ?? [`: may now be ${show(one)}`],
    )
    return [...breaks, ...surprises]
  }

  /** A result's union may gain one more of its kind, such as an error code or another sort of message. */
  function isVariant(before: ts.Type[], now: ts.Type): boolean {
    if (reader.isOwnObject(now)) return before.filter((one) => reader.isOwnObject(one)).length > 1
    return before.some(({ flags }) => flags & now.flags & (StringLiteral | NumberLiteral))
  }

  /** Undefined when the two are not even of one kind. */
  function compareOne(was: ts.Type, now: ts.Type, direction: Direction): string[] | undefined {
    if (was === now) return []
    const results = known[direction].get(was) ?? known[direction].set(was, new Map()).get(was)
    if (!results.has(now)) {
      // A type that contains itself finds this entry.
      results.set(now, [])
      results.set(now, compareUncached(was, now, direction))
    }
    return results.get(now)
  }

  function compareUncached(was: ts.Type, now: ts.Type, direction: Direction): string[] | undefined {
    if (reader.isOwnObject(was) && reader.isOwnObject(now)) return compareObjects(was, now, direction)
    const [before, after] = [reader.typeArguments(was), reader.typeArguments(now)]
    const [from, to] = [reader.foreignName(was), reader.foreignName(now)]
    const [mutable, frozen] = direction === 'output' ? [to, from] : [from, to]
    const isSameGeneric = checker.isTupleType(was)
      ? checker.isTupleType(now) && before.length === after.length
      : from !== undefined && (from === to || `Readonly${mutable}` === frozen)
    if (isSameGeneric) return before.flatMap((argument, at) => compare(argument, after[at], direction))
    if (direction !== 'output') return checker.isTypeAssignableTo(was, now) ? [] : undefined
    const isNarrowed = now.isLiteral() && !was.isLiteral()
    return !isNarrowed && !reader.isOwnObject(was) && checker.isTypeAssignableTo(now, was) ? [] : undefined
  }

  function compareObjects(was: ts.Type, now: ts.Type, direction: Direction): string[] {
    return [
      ...compareMembers(was, now, direction),
      ...compareOverloads(was.getCallSignatures(), now.getCallSignatures(), direction),
      ...compareOverloads(was.getConstructSignatures(), now.getConstructSignatures(), direction),
    ]
  }

  function compareMembers(was: ts.Type, now: ts.Type, direction: Direction): string[] {
    const [before, after] = [reader.members(was), reader.members(now)]
    const breaks: string[] = []
    for (const [name, old] of before) {
      const member = after.get(name)
      if (member === undefined) breaks.push(`.${name}: removed`)
      else if (direction === 'input' && old.optional && !member.optional) breaks.push(`.${name}: now required`)
      else if (direction === 'output' && !old.optional && member.optional) breaks.push(`.${name}: now optional`)
      else if (direction === 'output' && !old.readonly && member.readonly) breaks.push(`.${name}: now readonly`)
      else breaks.push(...under(`.${name}`, compare(old.type, member.type, direction, old.optional)))
    }
    if (direction !== 'input' || madeByUs.includes(was)) return breaks
    const demanded = [...after].filter(
      ([name, { optional }]) => !optional && !before.has(name) && !name.startsWith('[key'),
    )
    return [...breaks, ...demanded.map(([name]) => `.${name}: new and required`)]
  }

  function compareOverloads(
    was: readonly ts.Signature[],
    now: readonly ts.Signature[],
    direction: Direction,
  ): string[] {
    return was.flatMap((old) => fewest(now.map((call) => compareCalls(old, call, direction))) ?? [': cannot be called'])
  }

  function compareCalls(was: ts.Signature, now: ts.Signature, direction: Direction): string[] {
    const [before, after] = [reader.parameters(was), reader.parameters(now)]
    const breaks = before.flatMap(({ type, optional }, at) => {
      if (after[at] === undefined) return [`(argument ${at + 1}): removed`]
      return under(`(${after[at].name})`, compare(type, after[at].type, OPPOSITE[direction], optional))
    })
    // A program's own function may ignore what else we pass to it.
    const demanded =
      direction === 'output' ? after.filter(({ optional }, at) => !optional && (before[at]?.optional ?? true)) : []
    return [
      ...breaks,
      ...demanded.map(({ name }) => `(${name}): now required`),
      ...under('()', compare(was.getReturnType(), now.getReturnType(), direction)),
    ]
  }

  const breaks = SECTIONS.flatMap((section) =>
    [...released[section]].flatMap(([key, was]) => {
      const now = current[section].get(key)
      const direction = section === 'Types' ? 'either' : INPUT_AUGMENTATION.test(key) ? 'input' : 'output'
      return under(key, now ? compare(was, now, direction) : [': removed'])
    }),
  )
  return [...new Set(breaks)]
}

const under = (path: string, breaks: string[]) => breaks.map((text) => path + text)

/** The best match among a union's members or a function's overloads. */
const fewest = (candidates: (string[] | undefined)[]) =>
  candidates.filter((breaks) => breaks !== undefined).sort((a, b) => a.length - b.length)[0]
