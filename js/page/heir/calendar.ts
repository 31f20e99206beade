/** The dates of a wait, as an iCalendar file (RFC 5545). */

import { hash, toHex, utf8 } from "../../src/protocol/bytes.ts";
import { DAY, LAST_INSTANT } from "../../src/protocol/condition.ts";
import type { Dates } from "../../src/wallet/claim.ts";

const LINE_OCTETS = 75;
const HOUR = 3600;

/** Calendars are shared and synced, so an entry names no person, firm or coin. */
const WHAT_TO_DO =
  "Open the file open.html in a browser. Have your kit or sheet and your twelve words at hand.";

/** The first day, a reminder, and the last day. A later file of the same kit replaces them. */
export function calendarOf(pathId: string, { ready_at, collect_by }: Dates, now: number): string {
  const events: [name: string, start: number, end: number, summary: string][] = [
    ["ready", ready_at, ready_at + HOUR, "The wait is over: open your kit"],
  ];
  if (collect_by !== undefined) {
    const reminder = Math.max(collect_by - 7 * DAY, Math.ceil((ready_at + collect_by) / 2));
    const lastCall = Math.max(reminder, collect_by - DAY);
    events.push(
      ["reminder", reminder, reminder + HOUR, "Reminder: open your kit if you have not yet"],
      ["last", lastCall, collect_by, "Last chance to open your kit"],
    );
  }
  const id = toHex(hash(utf8(`calendar ${pathId}`))).slice(0, 24);
  const lines = [
    ...["BEGIN:VCALENDAR", "VERSION:2.0", "PRODID:-//ctdap//open.html//EN"],
    ...events
      .filter(([, , end]) => end <= LAST_INSTANT)
      .flatMap(([name, start, end, summary]) => [
        "BEGIN:VEVENT",
        `UID:${id}-${name}`,
        `DTSTAMP:${stamp(now)}`,
        `DTSTART:${stamp(start)}`,
        `DTEND:${stamp(Math.min(end, collect_by ?? end))}`,
        `SUMMARY:${summary}`,
        `DESCRIPTION:${WHAT_TO_DO}`,
        ...[
          "BEGIN:VALARM",
          "ACTION:DISPLAY",
          `DESCRIPTION:${summary}`,
          "TRIGGER:PT0S",
          "END:VALARM",
        ],
        "END:VEVENT",
      ]),
    "END:VCALENDAR",
  ];
  return lines.map((line) => `${fold(line)}\r\n`).join("");
}

function stamp(instant: number): string {
  return new Date(instant * 1000).toISOString().replace(/[-:]|\.000/g, "");
}

/** Every line here is ASCII, so characters are octets. */
function fold(line: string): string {
  return line.length <= LINE_OCTETS
    ? line
    : `${line.slice(0, LINE_OCTETS)}\r\n${fold(` ${line.slice(LINE_OCTETS)}`)}`;
}
