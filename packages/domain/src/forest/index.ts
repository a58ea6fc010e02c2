export type { DomainList, KnownDomain } from './domain-list.ts'
export { Forest } from './forest.ts'
export { ForestDirectory } from './forest-directory.ts'
export { reportTrusts, UNREAD_DOMAIN_LIMITS } from './report.ts'
