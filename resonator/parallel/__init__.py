"""MPI ranks, arrays that are split over them, and whether those fit in memory."""
