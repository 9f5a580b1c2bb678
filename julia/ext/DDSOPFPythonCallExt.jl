# Loading PythonCall, as juliacall does, invalidates much that DDSOPF and JuMP have precompiled.
# Running the workload once more beside it keeps every Python process from compiling that again.
module DDSOPFPythonCallExt

import PythonCall
import DDSOPF
using PrecompileTools: @compile_workload

@compile_workload DDSOPF.Workload.run_engine()

end
