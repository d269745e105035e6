g3 1 1 0	# problem four_charges
 12 4 1 0 4 	# vars, constraints, objectives, ranges, eqns
 4 1 0 0 0 0	# nonlinear constrs, objs; ccons: lin, nonlin, nd, nzlb
 0 0	# network constraints: nonlinear, linear
 12 12 12 	# nonlinear vars in constraints, objectives, both
 0 0 0 1	# linear network variables; functions; arith, flags
 0 0 0 0 0 	# discrete variables: binary, integer, nonlinear (b,c,o)
 12 12 	# nonzeros in Jacobian, obj. gradient
 12 4	# max name lengths: constraints, variables
 0 0 0 0 0	# common exprs: b,c,o,c1,o1
C0	#on_sphere[1]
o54	# sumlist
3	# (n)
o5	#^
v0	#x[1]
n2
o5	#^
v4	#y[1]
n2
o5	#^
v8	#z[1]
n2
C1	#on_sphere[2]
o54	# sumlist
3	# (n)
o5	#^
v1	#x[2]
n2
o5	#^
v5	#y[2]
n2
o5	#^
v9	#z[2]
n2
C2	#on_sphere[3]
o54	# sumlist
3	# (n)
o5	#^
v2	#x[3]
n2
o5	#^
v6	#y[3]
n2
o5	#^
v10	#z[3]
n2
C3	#on_sphere[4]
o54	# sumlist
3	# (n)
o5	#^
v3	#x[4]
n2
o5	#^
v7	#y[4]
n2
o5	#^
v11	#z[4]
n2
O0 0	#energy
o54	# sumlist
6	# (n)
o3	# /
n1
o39	#sqrt
o54	# sumlist
3	# (n)
o5	#^
o0	#+
v0	#x[1]
o2	#*
n-1
v1	#x[2]
n2
o5	#^
o0	#+
v4	#y[1]
o2	#*
n-1
v5	#y[2]
n2
o5	#^
o0	#+
v8	#z[1]
o2	#*
n-1
v9	#z[2]
n2
o3	# /
n1
o39	#sqrt
o54	# sumlist
3	# (n)
o5	#^
o0	#+
v0	#x[1]
o2	#*
n-1
v2	#x[3]
n2
o5	#^
o0	#+
v4	#y[1]
o2	#*
n-1
v6	#y[3]
n2
o5	#^
o0	#+
v8	#z[1]
o2	#*
n-1
v10	#z[3]
n2
o3	# /
n1
o39	#sqrt
o54	# sumlist
3	# (n)
o5	#^
o0	#+
v0	#x[1]
o2	#*
n-1
v3	#x[4]
n2
o5	#^
o0	#+
v4	#y[1]
o2	#*
n-1
v7	#y[4]
n2
o5	#^
o0	#+
v8	#z[1]
o2	#*
n-1
v11	#z[4]
n2
o3	# /
n1
o39	#sqrt
o54	# sumlist
3	# (n)
o5	#^
o0	#+
v1	#x[2]
o2	#*
n-1
v2	#x[3]
n2
o5	#^
o0	#+
v5	#y[2]
o2	#*
n-1
v6	#y[3]
n2
o5	#^
o0	#+
v9	#z[2]
o2	#*
n-1
v10	#z[3]
n2
o3	# /
n1
o39	#sqrt
o54	# sumlist
3	# (n)
o5	#^
o0	#+
v1	#x[2]
o2	#*
n-1
v3	#x[4]
n2
o5	#^
o0	#+
v5	#y[2]
o2	#*
n-1
v7	#y[4]
n2
o5	#^
o0	#+
v9	#z[2]
o2	#*
n-1
v11	#z[4]
n2
o3	# /
n1
o39	#sqrt
o54	# sumlist
3	# (n)
o5	#^
o0	#+
v2	#x[3]
o2	#*
n-1
v3	#x[4]
n2
o5	#^
o0	#+
v6	#y[3]
o2	#*
n-1
v7	#y[4]
n2
o5	#^
o0	#+
v10	#z[3]
o2	#*
n-1
v11	#z[4]
n2
x12	# initial guess
0 1.0	#x[1]
1 0.766044	#x[2]
2 -0.866025	#x[3]
3 -0.939693	#x[4]
4 0.0	#y[1]
5 0.642788	#y[2]
6 0.5	#y[3]
7 -0.34202	#y[4]
8 0	#z[1]
9 0	#z[2]
10 0	#z[3]
11 0	#z[4]
r	#4 ranges (rhs's)
4 1	#on_sphere[1]
4 1	#on_sphere[2]
4 1	#on_sphere[3]
4 1	#on_sphere[4]
b	#12 bounds (on variables)
3	#x[1]
3	#x[2]
3	#x[3]
3	#x[4]
3	#y[1]
3	#y[2]
3	#y[3]
3	#y[4]
3	#z[1]
3	#z[2]
3	#z[3]
3	#z[4]
k11	#intermediate Jacobian column lengths
1
2
3
4
5
6
7
8
9
10
11
J0 3	#on_sphere[1]
0 0
4 0
8 0
J1 3	#on_sphere[2]
1 0
5 0
9 0
J2 3	#on_sphere[3]
2 0
6 0
10 0
J3 3	#on_sphere[4]
3 0
7 0
11 0
G0 12	#energy
0 0
1 0
2 0
3 0
4 0
5 0
6 0
7 0
8 0
9 0
10 0
11 0
