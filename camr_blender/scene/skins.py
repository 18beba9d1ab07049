import bpy, numpy as np
from ..humanoid.types import Skin
def read_skin(armature, rig):
    ms=sorted((o for o in bpy.data.objects if o.type=="MESH" and any(m.type=="ARMATURE" and m.object==armature for m in o.modifiers)),key=lambda o:o.name)
    armature.data.pose_position="REST"; g=bpy.context.evaluated_depsgraph_get()
    V,T,W=[],[],[];n=0
    for o in ms:
        e=o.evaluated_get(g);m=e.data;M=np.array(e.matrix_world)
        v=np.empty(len(m.vertices)*3,np.float32);m.vertices.foreach_get("co",v);V.append(v.reshape(-1,3)@M[:3,:3].T+M[:3,3])
        t=np.empty(len(m.loop_triangles)*3,np.int32);m.loop_triangles.foreach_get("vertices",t);T.append(t.reshape(-1,3)+n)
        b={x.index:rig.bones.index(x.name) for x in o.vertex_groups if x.name in rig.bones}
        W+=[(x.index+n,b[k.group],k.weight) for x in m.vertices for k in x.groups if k.group in b];n+=len(m.vertices)
    armature.data.pose_position="POSE";W=np.array(W)
    return Skin(np.concatenate(V),np.concatenate(T),W[:,0].astype(int),W[:,1].astype(int),W[:,2])
