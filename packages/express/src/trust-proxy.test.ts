import { PlainRequest } from '@integrated-auth/core/node-http'
import express5 from 'express'
import express4 from 'express4'
import request from 'supertest'
import { describe, expect, it } from 'vitest'
import { expressTrust } from './trust-proxy.ts'

describe.each([
  ['4', express4],
  ['5', express5],
])('Express %s', (_, express) => {
  it.each([
    [false, /127\.0\.0\.1$/],
    [0, /127\.0\.0\.1$/],
    [[], /127\.0\.0\.1$/],
    ['192.0.2.9', /127\.0\.0\.1$/],
    [1, /^10\.0\.0\.1$/],
    ['loopback', /^10\.0\.0\.1$/],
    [2, /^192\.0\.2\.2$/],
    ['loopback, 10.0.0.0/8', /^192\.0\.2\.2$/],
    [['loopback', 'uniquelocal'], /^192\.0\.2\.2$/],
    [(address) => address !== '192.0.2.2', /^192\.0\.2\.2$/],
    [true, /^192\.0\.2\.1$/],
  ])(
    'and we find the same client and protocol under "trust proxy" %s, in a mounted app too',
    async (setting, client) => {
      const inner = express().use((incoming, response) => {
        const { address, secure } = new PlainRequest(incoming, expressTrust(incoming), console)
        response.json({ ours: [address, secure], theirs: [incoming.ip, incoming.secure] })
      })
      const { body } = await request(express().set('trust proxy', setting).use(inner))
        .get('/')
        .set({ 'x-forwarded-for': '192.0.2.1, 192.0.2.2, 10.0.0.1', 'x-forwarded-proto': 'https' })
      expect(body.ours).toEqual(body.theirs)
      expect(body.ours[0]).toMatch(client)
    },
  )
})
