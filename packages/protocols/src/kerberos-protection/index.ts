import type { MessageProtection } from '../gss/index.ts'
import { Enctype } from '../kerberos-crypto/index.ts'
import { AesProtection } from './aes.ts'
import type { ProtectionOptions } from './options.ts'
import { Rc4Protection } from './rc4.ts'

/** The per-message calls of one side of an established Kerberos context. It counts messages, so make only one. */
export function createKerberosProtection(options: ProtectionOptions): MessageProtection {
  return options.key.enctype === Enctype.rc4 ? new Rc4Protection(options) : new AesProtection(options)
}
