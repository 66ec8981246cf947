import { NextResponse } from 'next/server';

export const middleware = () => NextResponse.next({ headers: { 'x-seen': 'yes' } });

export const config = { matcher: '/edge' };
