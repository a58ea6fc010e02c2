export {
  logonPasswords,
  parseCredentials,
  randomPassword,
  randomSessionSecret,
  type StoredCredentials,
  type StoredPassword,
} from './format.ts'
export { type CredentialsSource, loadCredentials } from './load.ts'
export { describeMount, fileMountOf, MOUNT_REMEDY } from './mount.ts'
export { rotatePassword, stagePassword } from './rotate.ts'
export { type CredentialsFile, putInPlace, withCredentialsFile } from './save.ts'
