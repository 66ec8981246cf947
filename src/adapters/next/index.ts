/**
 * Cache handlers for Next.js.
 *
 * @module memshare/next
 */
export {};
