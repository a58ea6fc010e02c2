// What the compiler says a package offers, read from its source or from a snapshot.
import { basename, join } from 'node:path'
import ts from 'typescript'
import { root } from '../support/manual.ts'

/** Keys are such as `integrated-auth/web WebOptions`, or `fastify FastifyRequest.identity` for an augmentation. */
export interface Surface {
  Values: Map<string, ts.Type>
  Types: Map<string, ts.Type>
  Augmentations: Map<string, ts.Type>
}

export const SECTIONS = ['Values', 'Types', 'Augmentations'] as const

const { config } = ts.readConfigFile(join(root, 'tsconfig.base.json'), ts.sys.readFile)
const options = {
  ...ts.convertCompilerOptionsFromJson(config.compilerOptions, root).options,
  typeRoots: [join(root, 'node_modules/@types')],
  // A name that a snapshot cannot resolve would be `any`, which matches everything.
  skipLibCheck: false,
}
const parsed = new Map<string, ts.SourceFile | undefined>()

/** `texts` are files that exist only in memory. */
export function compile(files: string[], texts: Record<string, string> = {}): ts.Program {
  const host = ts.createCompilerHost(options)
  const { getSourceFile, fileExists } = host
  host.fileExists = (file) => file in texts || fileExists(file)
  host.getSourceFile = (file, version) => {
    if (file in texts) return ts.createSourceFile(file, texts[file], version)
    if (!parsed.has(file)) parsed.set(file, getSourceFile(file, version))
    return parsed.get(file)
  }
  return ts.createProgram([...files, ...Object.keys(texts)], options, host)
}

export const entryName = (file: string) => `integrated-auth/${basename(file, '.ts')}`.replace(/\/index$/, '')

const isOurs = (node: ts.Node) => !node.getSourceFile().fileName.includes('/node_modules/')

export function readSource(program: ts.Program, entries: string[]): Surface {
  const checker = program.getTypeChecker()
  const surface: Surface = { Values: new Map(), Types: new Map(), Augmentations: new Map() }
  for (const file of entries) {
    for (const exported of checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)!)!)) {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported
      const key = `${entryName(file)} ${exported.name}`
      if (symbol.flags & ts.SymbolFlags.Value) surface.Values.set(key, checker.getTypeOfSymbol(symbol))
      if (symbol.flags & ts.SymbolFlags.Type) surface.Types.set(key, checker.getDeclaredTypeOfSymbol(symbol))
    }
  }
  const statements = program.getSourceFiles().flatMap((file) => (isOurs(file) ? file.statements : []))
  for (const { name, body } of statements.filter(ts.isModuleDeclaration)) {
    if (!ts.isStringLiteral(name) || !body || !ts.isModuleBlock(body)) continue
    for (const augmented of body.statements.filter(ts.isInterfaceDeclaration)) {
      for (const member of augmented.members) {
        const symbol = checker.getSymbolAtLocation(member.name!)!
        const key = `${name.text.replace(/^node:/, '')} ${augmented.name.text}.${symbol.name}`
        surface.Augmentations.set(key, checker.getTypeOfSymbol(symbol))
      }
    }
  }
  return surface
}

export function readSnapshot(program: ts.Program, path: string): Surface {
  const checker = program.getTypeChecker()
  const file = program.getSourceFile(path)!
  const errors = [...program.getSyntacticDiagnostics(file), ...program.getSemanticDiagnostics(file)]
  if (errors.length > 0) {
    const messages = errors.map(({ messageText }) => ts.flattenDiagnosticMessageText(messageText, ' '))
    throw new Error(`The snapshot does not compile: ${messages.join(' ')}`)
  }
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(file)!)
  const section = (name: string) => {
    const members = checker.getDeclaredTypeOfSymbol(exported.find((symbol) => symbol.name === name)!).getProperties()
    return new Map(members.map((member) => [member.name, checker.getTypeOfSymbol(member)]))
  }
  return { Values: section('Values'), Types: section('Types'), Augmentations: section('Augmentations') }
}

/** The name to import a library's declaration by. A global has none. */
function moduleOf(declaration: ts.Node): string | undefined {
  for (let node = declaration; node; node = node.parent) {
    if (ts.isModuleDeclaration(node) && node.name.text === 'global') return undefined
    if (ts.isModuleDeclaration(node) && ts.isStringLiteral(node.name)) return node.name.text
  }
  const file = declaration.getSourceFile()
  return ts.isExternalModule(file)
    ? /.*\/node_modules\/(?:@types\/)?((?:@[^/]+\/)?[^/]+)/.exec(file.fileName)![1]
    : undefined
}

export interface Member {
  type: ts.Type
  optional: boolean
  readonly: boolean
}

export interface Parameter {
  name: string
  type: ts.Type
  optional: boolean
  rest: boolean
}

/** The parts of a type that a program can see. */
export class TypeReader {
  readonly checker: ts.TypeChecker

  constructor(program: ts.Program) {
    this.checker = program.getTypeChecker()
  }

  /** The members of a union, or the one type. A type parameter counts as its constraint. */
  alternatives(type: ts.Type): ts.Type[] {
    if (type.isUnion()) return type.types.flatMap((one) => this.alternatives(one))
    if (!(type.flags & ts.TypeFlags.Instantiable) || type.flags & ts.TypeFlags.StringLike) return [type]
    const constraint = this.checker.getBaseConstraintOfType(type) ?? this.checker.getUnknownType()
    return constraint === type ? [type] : this.alternatives(constraint)
  }

  /** An object or function type whose members are ours to keep. */
  isOwnObject(type: ts.Type): boolean {
    if (type.isIntersection()) return true
    return Boolean(type.flags & ts.TypeFlags.Object) && !this.checker.isTupleType(type) && !this.foreignName(type)
  }

  /** For a class or interface of JavaScript, Node or a library, the name by which any file can refer to it. */
  foreignName(type: ts.Type): string | undefined {
    const { symbol } = type
    const isNamed = symbol && symbol.flags & (ts.SymbolFlags.Class | ts.SymbolFlags.Interface)
    if (!isNamed || symbol.declarations!.every(isOurs)) return undefined
    const declaration = symbol.declarations!.find((node) => !isOurs(node))!
    const prefix = (type as ts.ObjectType).objectFlags & ts.ObjectFlags.Anonymous ? 'typeof ' : ''
    const module = moduleOf(declaration)
    if (module) return `${prefix}import('${module}').${symbol.name}`
    return prefix + this.checker.getFullyQualifiedName(symbol).replace(/^global\./, '')
  }

  typeArguments(type: ts.Type): readonly ts.Type[] {
    const { target } = type as ts.TypeReference
    return target
      ? this.checker.getTypeArguments(type as ts.TypeReference).slice(0, target.typeParameters?.length ?? 0)
      : []
  }

  hasDefaultArguments(type: ts.Type): boolean {
    const parameters = (type as ts.TypeReference).target?.typeParameters ?? []
    return this.typeArguments(type).every((argument, at) => argument === parameters[at].getDefault())
  }

  /** By name, in order. Private members and those keyed by a symbol of ours are left out. */
  members(type: ts.Type): Map<string, Member> {
    const members: [string, Member][] = []
    for (const symbol of this.checker.getPropertiesOfType(type)) {
      const declaration = symbol.valueDeclaration ?? symbol.declarations?.[0]
      const modifiers = declaration ? ts.getCombinedModifierFlags(declaration) : 0
      const [, wellKnown] = /^__@(\w+)@/.exec(symbol.name) ?? []
      if (modifiers & ts.ModifierFlags.NonPublicAccessibilityModifier || symbol.name.startsWith('#')) continue
      if (symbol.flags & ts.SymbolFlags.Prototype || (wellKnown && !(wellKnown in Symbol))) continue
      const plainName = /^[\w$]+$/.test(symbol.name) ? symbol.name : `'${symbol.name}'`
      members.push([
        wellKnown ? `[Symbol.${wellKnown}]` : plainName,
        {
          type: this.checker.getTypeOfSymbol(symbol),
          optional: Boolean(symbol.flags & ts.SymbolFlags.Optional),
          readonly: Boolean(modifiers & ts.ModifierFlags.Readonly),
        },
      ])
    }
    for (const { keyType, type: value, isReadonly } of this.checker.getIndexInfosOfType(type)) {
      members.push([
        `[key: ${this.checker.typeToString(keyType)}]`,
        { type: value, optional: false, readonly: isReadonly },
      ])
    }
    return new Map(members.sort(([a], [b]) => (a < b ? -1 : 1)))
  }

  parameters(signature: ts.Signature): Parameter[] {
    return signature.parameters.map((symbol, at) => {
      const declaration = symbol.valueDeclaration as ts.ParameterDeclaration | undefined
      const rest = Boolean(declaration?.dotDotDotToken)
      return {
        name: symbol.name.startsWith('__') ? `argument${at + 1}` : symbol.name,
        type: this.checker.getTypeOfSymbol(symbol),
        optional: rest || Boolean(declaration && this.checker.isOptionalParameter(declaration)),
        rest,
      }
    })
  }
}
