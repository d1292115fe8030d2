"""Work that joins the library to storage, shared by the API, the jobs and the command line."""
