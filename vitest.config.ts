import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

const entries: string = fileURLToPath(new URL('./src/', import.meta.url))

export default defineConfig({
  resolve: {
    alias: [
      { find: /^integrated-auth$/, replacement: `${entries}index.ts` },
      { find: /^integrated-auth\/(\w+)$/, replacement: `${entries}$1.ts` },
    ],
  },
  test: {
    include: ['packages/**/*.test.ts', 'examples/**/*.test.ts', 'test/**/*.test.ts'],
    // `npm run test:package` runs these, outside the test domain's namespace, since they need the npm registry.
    exclude: ['**/node_modules/**', 'test/package/**'],
    setupFiles: ['test/support/setup.ts'],
    testTimeout: 60_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
    coverage: {
      include: ['packages/*/src/**/*.ts'],
      exclude: ['**/fixtures/**'],
      reporter: ['text-summary', 'html'],
      reportOnFailure: true,
    },
  },
})
