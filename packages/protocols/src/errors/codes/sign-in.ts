import type { CodeTable } from './table.ts'

export const signInCodes = {
  ERR_TOKEN_TOO_LARGE: { status: 400, remedy: 'A token may be 64 KiB of base64. Take the user out of some groups.' },
  ERR_REQUEST_MALFORMED: {
    status: 400,
    remedy: 'Send `username` and `password` as a form or as JSON, in at most 16 KiB.',
  },
  ERR_MECHANISM_UNSUPPORTED: {
    status: 401,
    remedy: 'Configure a mechanism that the client offers, or give the client a Kerberos ticket.',
  },
  ERR_SPNEGO_MIC: {
    status: 401,
    remedy: 'The list of mechanisms was changed on its way. Look for something that rewrites the Authorization header.',
  },
  ERR_NTLM_DISABLED: {
    status: 401,
    remedy:
      'Browsers fall back to NTLM when they cannot get a Kerberos ticket: the URL holds an IP address or a name with no SPN, ' +
      "the SPN is on two accounts, the site is not in the browser's allow list, or the computer cannot reach a domain controller. " +
      'Run `integrated-auth doctor`, or configure `ntlm`.',
  },
  ERR_NTLM_V1_REFUSED: {
    status: 401,
    remedy:
      'Set the client to NTLMv2 (LmCompatibilityLevel 3 or higher). `ntlm.allowV1` accepts NTLMv1, which is broken; LM is never accepted.',
  },
  ERR_NTLM_MIC: {
    status: 401,
    remedy: 'An NTLM message was changed on its way. Look for a relay, or a proxy that rewrites tokens.',
  },
  ERR_NTLM_TARGET_NAME: {
    status: 401,
    remedy:
      "If the name is this service's, add it to `ntlm.targetNames`. If not, the response was relayed from another service.",
  },
  ERR_CHANNEL_BINDING_MISSING: {
    status: 401,
    remedy: 'Use HTTPS and a client that sends channel bindings, or set `channelBinding` to `when-present`.',
  },
  ERR_CHANNEL_BINDING_MISMATCH: {
    status: 401,
    remedy:
      'If a proxy ends TLS, add its certificate to `channelBinding.certificates`. If not, the sign-in was relayed or intercepted.',
  },
  ERR_PASSWORD_NOT_ACCEPTED: {
    status: 401,
    remedy:
      'Passwords need HTTPS and a verifier or directory. Behind a proxy that ends TLS, set `trustProxy`. On a laptop, use `testDomain()` from loopback.',
  },
  ERR_THROTTLED: {
    status: 429,
    remedy:
      'Wait for `throttle.window` to pass, or call `unlock(name)`. Behind a proxy, set `trustProxy` so that clients have their own addresses.',
  },
  ERR_BUSY: { status: 503, remedy: 'Password checks are waiting on a slow domain controller. Check its load.' },
  ERR_SESSION_INVALID: {
    status: 401,
    remedy:
      'Sign in again. Every node needs the same `session.cookieName`, and the same `session.secret` or else the same credentials file, `roles` and `realms`.',
  },
  ERR_SESSION_EXPIRED: { status: 401, remedy: 'Sign in again.' },
  ERR_SESSION_REVOKED: { status: 401, remedy: 'Sign in again.' },
  ERR_SESSION_ADDRESS: {
    status: 401,
    remedy: 'Sign in again. If addresses change often here, switch `session.bindToAddress` off.',
  },
  ERR_SESSION_OTHER_APP: {
    status: 401,
    remedy:
      'Sign in again. Processes that should share sessions need the same `store`, with the same prefix, and the same options for who gets in.',
  },
  ERR_CONNECTION_REFUSED: {
    status: 403,
    remedy: 'Open a new connection. With several processes, Socket.IO needs sticky sessions for long polling.',
  },
  ERR_SESSION_DATA_LOST: {
    status: 401,
    remedy:
      'Sign in again. The groups of this session were in a store that has restarted, or that other nodes do not share.',
  },
  ERR_ORIGIN_REFUSED: {
    status: 403,
    remedy:
      'If that site is yours, add it to `trustedOrigins`. A proxy must pass the Host header on unchanged. Over HTTP, your pages need `Referrer-Policy: same-origin` in place of `no-referrer`.',
  },
  ERR_ROLE_MISSING: {
    status: 403,
    remedy: 'Add the user to a group of the role. It takes effect with a new ticket and a new session.',
  },
  ERR_SIGN_IN_REFUSED: { status: 403, remedy: 'The `onSignIn` hook of the app refused this user.' },
  ERR_INTERNAL: {
    status: 500,
    remedy: 'A function given in the options threw, or integrated-auth has a bug. See the cause.',
  },
} satisfies CodeTable
