import type { Directory } from './contracts/index.ts'

/** The root domain of `realm`'s forest. Undefined for the directory's own forest, and while the trusts are not known. */
export function otherForest(directory: Directory | undefined, realm: string | undefined): string | undefined {
  if (directory?.trusts === undefined || realm === undefined) return undefined
  const forest = directory.trusts.forestOf(realm)
  return forest === directory.trusts.forestOf(directory.realm ?? '') ? undefined : forest
}
