import { serve } from '../shared/serve.ts'
import { buildApprovals } from './app.ts'

await serve(buildApprovals, '/manager')
