/*
 * The lock and the wake-ups of a shared queue, for spin: one statement for each access to shared memory.
 * Three threads use a queue of size 1, and any of them may die before any statement.
 * With LOCKS=2 each end has its own lock and commits by one write. With LOCKS=1 they share one, and a journal.
 * Each FAULT_ macro breaks one rule, to show that the check notices.
 */
#define THREADS 3
#define ITEM 0
#define ROOM 1
#define NOBODY 0
#define TOKENS 6

byte lock[2];             /* the holder's number, from 1 */
byte item, saved;         /* the queue's one place, and its value in the journal */
bool journaled;
byte gate[2];
byte sleepsAt[THREADS + 1];   /* gate + 1 */
byte tokens[THREADS + 1] = TOKENS;   /* the slot's word */
byte parked[THREADS + 1] = TOKENS;   /* what V8 holds */
bool dead[THREADS + 1], finished[THREADS + 1];
byte deaths, holders[2], stored, taken;  /* for the checks alone: the last two are sets of items */

/* A statement of a thread. One that has died never runs another. */
#define WHEN(condition, statement) atomic { !dead[me] && (condition) -> statement }
#define DO(statement) WHEN(true, statement)
/* A gate belongs to the lock of those who open it. */
#define LOCK_OF(g) ((g) % LOCKS)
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

inline recover(l) {
#if LOCKS == 1
  DO(item = COMMITTED); DO(journaled = false);
#endif
#ifndef FAULT_SILENT_RECOVERY
  open(l); DO(notifyAll(l));
#if LOCKS == 1
  open(ROOM); DO(notifyAll(ROOM));
#endif
#endif
  skip
}

/* The ever longer intervals appear as one assumption: a thread does not outlive enough looks to matter. */
inline acquire(l) {
  do
  :: WHEN(lock[l] == NOBODY, lock[l] = me; holders[l]++; assert(holders[l] == 1)); break
  :: WHEN(lock[l] != NOBODY && (tokens[lock[l]] == TOKENS || tokens[lock[l]] > 0 && dead[lock[l]]),
          suspect = lock[l]; tokens[suspect]--);
     if
#ifndef FAULT_STEAL
     :: WHEN(parked[suspect] > 0, parked[suspect]--; suspect = 0)
     :: WHEN(parked[suspect] == 0, skip);
#else
     :: DO(skip);
#endif
        if
        :: WHEN(lock[l] == suspect, lock[l] = me; suspect = 0; holders[l]++; assert(holders[l] == 1));
           recover(l); break
        :: WHEN(lock[l] != suspect, suspect = 0)
        fi
     fi
  od
}

inline release(l) {
  DO(lock[l] = NOBODY; holders[l]--)
}

inline account(before, after) {
  assert(before == 0 || (taken & (1 << before)) == 0);
  stored = stored | (1 << after); taken = taken | (1 << before)
}

inline transact(waitAt, opens, ready, value) {
  do
  :: acquire(LOCK_OF(opens));
     if
     :: WHEN(ready, skip);
#if LOCKS == 1
        DO(saved = item; journaled = true); DO(item = value);
#endif
#ifndef FAULT_WAKE_LATE
        open(opens);
#endif
#if LOCKS == 1
        DO(journaled = false; account(saved, item); saved = 0);
#else
        DO(assert(ready); account(item, value); item = value);
#endif
#ifdef FAULT_WAKE_LATE
        open(opens);
#endif
        release(LOCK_OF(opens)); break
     :: WHEN(!(ready), skip); release(LOCK_OF(opens));
        acquire(LOCK_OF(waitAt));
        if
        :: WHEN(ready, skip); release(LOCK_OF(waitAt))
        :: WHEN(!(ready), skip); DO(gate[waitAt] = gate[waitAt] | 1; ticket = gate[waitAt]); release(LOCK_OF(waitAt));
           DO(sleepsAt[me] = (gate[waitAt] == ticket -> waitAt + 1 : 0); ticket = 0);
           WHEN(sleepsAt[me] == 0, skip)
        fi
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
    dead[t] = true; deaths++; parked[t] = 0; sleepsAt[t] = 0;
    holders[0] = (lock[0] == t -> 0 : holders[0]); holders[1] = (lock[1] == t -> 0 : holders[1])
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
