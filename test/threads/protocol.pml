/*
 * The lock and the wake-ups of a shared queue, for spin: one statement for each access to shared memory.
 * Three threads use a queue of size 1, and any of them may die before any statement.
 * Each FAULT_ macro breaks one rule, to show that the check notices.
 */
#define THREADS 3
#define ITEM 0
#define ROOM 1
#define NOBODY 0
#define TOKENS 4

byte lock;                /* the holder's number, from 1 */
byte item, saved;         /* the queue's one place, and its value in the journal */
bool journaled;
byte gate[2];
byte sleepsAt[THREADS + 1];   /* gate + 1 */
byte tokens[THREADS + 1] = TOKENS;   /* the seat's word */
byte parked[THREADS + 1] = TOKENS;   /* what V8 holds */
bool dead[THREADS + 1], finished[THREADS + 1];
byte deaths, holders, stored, taken;  /* for the checks alone: the last two are sets of items */

/* A statement of a thread. One that has died never runs another. */
#define WHEN(condition, statement) atomic { !dead[me] && (condition) -> statement }
#define DO(statement) WHEN(true, statement)
#define COMMITTED (journaled -> saved : item)

inline notifyAll(g) {
#ifdef FAULT_WAKE_ONE
  if :: sleepsAt[1] == g + 1 -> sleepsAt[1] = 0 :: sleepsAt[2] == g + 1 -> sleepsAt[2] = 0
     :: sleepsAt[3] == g + 1 -> sleepsAt[3] = 0 :: else fi
#else
  sleepsAt[1] = (sleepsAt[1] == g + 1 -> 0 : sleepsAt[1]);
  sleepsAt[2] = (sleepsAt[2] == g + 1 -> 0 : sleepsAt[2]);
  sleepsAt[3] = (sleepsAt[3] == g + 1 -> 0 : sleepsAt[3])
#endif
}

inline open(g) {
  if
  :: WHEN(gate[g] % 2 == 1, gate[g]++); DO(notifyAll(g))
  :: WHEN(gate[g] % 2 == 0, skip)
  fi
}

inline recover() {
  DO(item = COMMITTED); DO(journaled = false);
#ifndef FAULT_SILENT_RECOVERY
  open(ITEM); DO(notifyAll(ITEM)); open(ROOM); DO(notifyAll(ROOM))
#endif
}

/* The ever longer intervals appear as one assumption: a thread does not outlive enough looks to matter. */
inline acquire() {
  do
  :: WHEN(lock == NOBODY, lock = me; holders++; assert(holders == 1)); break
  :: WHEN(lock != NOBODY && (tokens[lock] == TOKENS || tokens[lock] > 0 && dead[lock]), suspect = lock; tokens[suspect]--);
     if
#ifndef FAULT_STEAL
     :: WHEN(parked[suspect] > 0, parked[suspect]--; suspect = 0)
     :: WHEN(parked[suspect] == 0, skip);
#else
     :: DO(skip);
#endif
        if
        :: WHEN(lock == suspect, lock = me; suspect = 0; holders++; assert(holders == 1)); recover(); break
        :: WHEN(lock != suspect, suspect = 0)
        fi
     fi
  od
}

inline transact(waitAt, opens, ready, value) {
  do
  :: acquire();
     if
     :: WHEN(ready, saved = item; journaled = true); DO(item = value);
#ifndef FAULT_WAKE_LATE
        open(opens);
#endif
        DO(journaled = false; assert(saved == 0 || (taken & (1 << saved)) == 0);
           stored = stored | (1 << item); taken = taken | (1 << saved); saved = 0);
#ifdef FAULT_WAKE_LATE
        open(opens);
#endif
        DO(lock = NOBODY; holders--); break
     :: WHEN(!(ready), gate[waitAt] = gate[waitAt] | 1; ticket = gate[waitAt]);
        DO(lock = NOBODY; holders--);
        DO(sleepsAt[me] = (gate[waitAt] == ticket -> waitAt + 1 : 0); ticket = 0);
        WHEN(sleepsAt[me] == 0, skip)
     fi
  od
}

/* Threads up to PRODUCERS put and the others get. Whoever is alone on its side does it twice. */
#define ROUNDS ((me <= PRODUCERS) == (PRODUCERS == 1) -> 2 : 1)
proctype thread(byte me) {
  byte ticket, suspect, round;
  do
  :: WHEN(round < ROUNDS, round++);
     if
     :: me <= PRODUCERS -> transact(ROOM, ITEM, item == 0, me + round - 1)
     :: else -> transact(ITEM, ROOM, item != 0, 0)
     fi
  :: WHEN(round == ROUNDS, finished[me] = true); break
  od
}

#define RESTS(t) (dead[t] || finished[t] || sleepsAt[t] == (COMMITTED == 0 -> ITEM : ROOM) + 1)

inline kill(t) {
  atomic {
    deaths < DEATHS && !dead[t] && !finished[t] ->
    dead[t] = true; deaths++; parked[t] = 0; sleepsAt[t] = 0; holders = (lock == t -> 0 : holders)
  }
}

init {
  atomic { run thread(1); run thread(2); run thread(3) };
  do :: kill(1) :: kill(2) :: kill(3) :: break od;
  timeout ->
  /* Nobody waits for the lock, nobody sleeps who could go on, and every item was taken or is still there. */
  assert(RESTS(1) && RESTS(2) && RESTS(3));
  assert((stored | 1) == (taken | (1 << COMMITTED) | 1))
}
