export { decodeKerbValidationInfo, readValidationInfo } from './decode.ts'
export { encodeKerbValidationInfo, type KerbValidationInput } from './encode.ts'
export { accountKind, isGuest, type ValidationInfo } from './info.ts'
