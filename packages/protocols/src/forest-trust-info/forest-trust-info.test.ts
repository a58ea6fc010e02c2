import { expect, it } from 'vitest'
import { expectOnlyAuthErrors } from '../ndr/fixtures/damage.ts'
import { decodeForestTrustInfo } from './index.ts'

const FROM_SAMBA = Buffer.from(
  '01000000030000002000000000000000cc58e3f11e94dd01000f000000706172746e65722e6578616d706c651b00000000000000cc58e3f1' +
    '1e94dd01000a0000006f746865722e746573744000000000000000cc58e3f11e94dd010218000000010400000000000515000000b7a77cf9' +
    'dd6a8a27e213a7910a0000006f746865722e74657374050000004f54484552',
  'hex',
)

it('reads what Samba stored', () => {
  expect(decodeForestTrustInfo(FROM_SAMBA)).toEqual({
    suffixes: ['partner.example', 'other.test'],
    excludedSuffixes: [],
    domains: [{ sid: 'S-1-5-21-4185696183-663382749-2443645922', dnsName: 'other.test', netbiosName: 'OTHER' }],
  })
})

it('gives only our own errors for damaged bytes', () => expectOnlyAuthErrors(FROM_SAMBA, decodeForestTrustInfo))
