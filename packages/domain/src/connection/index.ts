export { type DomainContext, fanOutLogger } from './context.ts'
export { DomainConnection } from './domain-connection.ts'
export { type AccountOptions, type DomainOptions, readDomainOptions } from './options.ts'
