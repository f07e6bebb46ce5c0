import { z } from 'zod'

export const httpUrl = z.url({
  protocol: /^https?$/,
  error: 'Must be a URL that starts with http:// or https://',
})
