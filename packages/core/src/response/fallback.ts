import { configError } from '@integrated-auth/protocols/errors'
import { checkOptions, flag, optionalFunction, positiveNumber } from '@integrated-auth/protocols/options'
import type { NtlmVerifier } from '../contracts/index.ts'
import { isFromLoopback } from '../request/loopback.ts'
import type { AuthRequest, RequestInfo } from '../request/types.ts'
import type { PageContext } from './page.ts'

export interface FallbackOptions {
  /** Takes passwords from the sign-in page and at `POST /auth/session`. Default: whenever they can be checked. */
  form?: boolean
  /** Offers and takes HTTP Basic. Default: false. */
  basic?: boolean
  /** Takes passwords without HTTPS. Default: false. */
  allowHttp?: boolean
  /** Checks passwords. Default: `kerberos.passwords`, `ntlm.verifier`, or else the directory. */
  verifier?: NtlmVerifier
  /** Gives the HTML that browsers get in place of the built-in page. */
  page?: (context: PageContext) => string
  /** After this many failed sign-ins a browser gets the page and no challenge. Default: 3. */
  maxFailures?: number
  /** Return false to send this request no challenge. */
  challenge?: (request: RequestInfo) => boolean
}

/** What is offered when silent sign-in does not work. */
export class Fallback {
  readonly hasForm: boolean
  readonly basic: boolean
  readonly page: FallbackOptions['page']
  readonly maxFailures: number
  readonly testNotice: string | undefined
  readonly #allowHttp: boolean
  readonly #challenge: FallbackOptions['challenge']

  constructor(options: FallbackOptions = {}, canVerifyPasswords: boolean, testNotice: string | undefined) {
    checkOptions('fallback', options, ['form', 'basic', 'allowHttp', 'verifier', 'page', 'maxFailures', 'challenge'])
    this.hasForm = flag('fallback.form', options.form, canVerifyPasswords)
    this.basic = flag('fallback.basic', options.basic, false)
    this.#allowHttp = flag('fallback.allowHttp', options.allowHttp, false)
    this.testNotice = testNotice
    this.page = optionalFunction('fallback.page', options.page)
    this.maxFailures = positiveNumber('fallback.maxFailures', options.maxFailures, 3)
    this.#challenge = optionalFunction('fallback.challenge', options.challenge)
    if (!canVerifyPasswords && this.acceptsPasswords) {
      throw configError(
        'fallback needs something to check passwords: add kerberos.passwords, fallback.verifier, ntlm.verifier or directory',
      )
    }
  }

  get acceptsPasswords(): boolean {
    return this.hasForm || this.basic
  }

  accepts(way: 'form' | 'basic', request: AuthRequest): boolean {
    if (!(way === 'form' ? this.hasForm : this.basic)) return false
    return this.#allowHttp || request.secure || (this.testNotice !== undefined && isFromLoopback(request))
  }

  mayChallenge(request: RequestInfo): boolean {
    return this.#challenge?.(request) !== false
  }
}
