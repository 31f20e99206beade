/** The two things that a notary comes for. */

import { choices } from "../ui/forms.ts";
import { BACK, nameJourney, step } from "../ui/screen.ts";
import { attestJourney } from "./attest.ts";
import { newKeyJourney } from "./new-key.ts";

/** Offers both until the notary goes back. */
export async function notaryJourney(): Promise<void> {
  nameJourney("Notary or witness");
  for (;;) {
    const task = await step<() => Promise<void>>("What would you like to do?", (done) =>
      choices(done, [
        {
          answer: newKeyJourney,
          title: "Make my key",
          text: "Do this once, when an owner first asks you to serve.",
        },
        {
          answer: attestJourney,
          title: "Confirm that something has happened",
          text: "Such as the owner's death. You need the owner's file and your key file.",
        },
      ]),
    );
    if (task === BACK) {
      return;
    }
    await task();
  }
}
