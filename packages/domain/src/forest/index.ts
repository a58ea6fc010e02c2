export type { DomainList, KnownDomain } from './domain-list.ts'
export { Forest } from './forest.ts'
