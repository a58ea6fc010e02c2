export { type DomainController, isInRealm, Locator, type LocatorOptions } from './locator.ts'
