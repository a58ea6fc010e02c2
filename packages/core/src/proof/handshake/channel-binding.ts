import { X509Certificate } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { AuthError, configError, messageOf } from '@integrated-auth/protocols/errors'
import { channelBindingHash, tlsServerEndPoint } from '@integrated-auth/protocols/gss'
import { checkOptions, oneOf } from '@integrated-auth/protocols/options'
import { decodeText } from '@integrated-auth/protocols/text'
import type { HandshakeContext } from './types.ts'

type BindingMode = 'off' | 'when-present' | 'required'

export type ChannelBindingOptions =
  | BindingMode
  | {
      /** Default: `when-present`. */
      mode?: BindingMode
      /** What clients see when a proxy ends TLS: paths, PEM text, or PEM or DER bytes. */
      certificates?: readonly (string | Uint8Array)[]
    }

const MODES: readonly BindingMode[] = ['off', 'when-present', 'required']

/** Extended Protection: ties a sign-in to the TLS certificate that the client saw (RFC 5929 tls-server-end-point). */
export class ChannelBinding {
  readonly mode: BindingMode
  readonly #configured: X509Certificate[] = []
  readonly #hashes = new WeakMap<X509Certificate, Buffer>()

  /** Off by default: a server cannot tell that a proxy in front of it shows clients another certificate. */
  constructor(options: ChannelBindingOptions | undefined) {
    if (typeof options !== 'object') {
      this.mode = oneOf('channelBinding', options, MODES, 'off')
      return
    }
    checkOptions('channelBinding', options, ['mode', 'certificates'])
    this.mode = oneOf('channelBinding.mode', options.mode, MODES, 'when-present')
    const { certificates = [] } = options
    if (!Array.isArray(certificates)) throw configError('channelBinding.certificates must be a list')
    for (const [index, source] of certificates.entries()) {
      try {
        const certificate = readCertificate(source)
        this.#hashes.set(certificate, hashOf(certificate))
        this.#configured.push(certificate)
      } catch (error) {
        throw configError(`channelBinding.certificates[${index}] is no usable certificate: ${messageOf(error)}`, error)
      }
    }
  }

  /**
   * True if the client sent a binding and it matched. Throws to refuse. A client that `claimsSupport` binds every TLS
   * channel, so if its token has no binding, the token was made for another channel.
   */
  check(sent: Buffer | undefined, claimsSupport: boolean, context: HandshakeContext): boolean {
    if (this.mode === 'off') return false
    if (sent === undefined || sent.every((byte) => byte === 0)) {
      if (this.mode === 'required') {
        throw new AuthError('ERR_CHANNEL_BINDING_MISSING', 'The client sent no channel binding, and one is required')
      }
      // Outside HTTP, configured certificates are the only sign that TLS is in use.
      const overTls = context.connection.exclusive ? this.#configured.length > 0 : context.secure()
      if (!claimsSupport || !overTls) return false
      throw new AuthError(
        'ERR_CHANNEL_BINDING_MISSING',
        'The client says that it knows channel binding, and sent none',
        {
          remedy:
            'The sign-in may have been relayed from plain HTTP. If not, the program that sent it must pass the binding to its library.',
        },
      )
    }
    const certificates = this.certificates(context)
    if (certificates.some((certificate) => this.#hash(certificate)?.equals(sent))) return true
    throw new AuthError('ERR_CHANNEL_BINDING_MISMATCH', 'The client saw a TLS certificate that is not known here', {
      details: { knownCertificates: certificates.map(({ fingerprint256 }) => fingerprint256) },
    })
  }

  certificates(context: HandshakeContext): X509Certificate[] {
    const own = context.certificate()
    return own === undefined ? this.#configured : [own, ...this.#configured]
  }

  #hash(certificate: X509Certificate): Buffer | undefined {
    try {
      if (!this.#hashes.has(certificate)) this.#hashes.set(certificate, hashOf(certificate))
    } catch {
      // RFC 5929 4.1 defines no binding for a signature algorithm that names no hash, so nothing can match.
    }
    return this.#hashes.get(certificate)
  }
}

function hashOf(certificate: X509Certificate): Buffer {
  return channelBindingHash(tlsServerEndPoint(certificate.raw))
}

function readCertificate(source: string | Uint8Array): X509Certificate {
  const isPem = (text: string): boolean => text.includes('-----BEGIN')
  if (typeof source === 'string' && isPem(source)) return new X509Certificate(source.trim())
  const bytes = typeof source === 'string' ? readFileSync(source.trim()) : source
  const text = decodeText(bytes) ?? ''
  return new X509Certificate(isPem(text) ? text.trim() : bytes)
}
